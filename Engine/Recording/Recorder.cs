using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Decides the transactions whose first key is on this shard. Only commits are logged. An abort needs no record, because it is
/// announced only below the durable horizon, and the next owner takes all that lies below that, and is not in the log, as
/// aborted.
/// </summary>
internal sealed class Recorder(Shard shard, Journal journal, Finalizer finalizer, CoreContext context)
{
    private readonly Decisions _decisions = shard.Decisions;
    private readonly Aborts _aborts = new(context.Settings);
    private readonly Outbox _outbox = context.Outbox;
    private readonly EngineSettings _settings = context.Settings;

    /// <summary>This shard's own last writes that wait for votes. They have been promised space in the log.</summary>
    public long UnloggedBytes { get; private set; }

    /// <summary>Deals with a commit that has come before, or that comes after an abort. False if it is news.</summary>
    public bool TryAnswerAgain(in Execute commit)
    {
        var decision = _decisions.Find(commit.Transaction);
        var isCommitted = decision is null or { Stage: not DecisionStage.Logging }
            && LookUp(commit.Name, out var committedAt) == NameState.Committed && committedAt == commit.Transaction;
        if (isCommitted || decision?.Stage == DecisionStage.Committed)
        {
            _settings.Note(RareBranch.CommitRepeated);
            TellCoordinator(commit.Coordinator, commit.Transaction, Verdict.Accepted);
            return true;
        }

        if (decision?.Stage == DecisionStage.Aborted)
            TellCoordinator(commit.Coordinator, commit.Transaction, SayOfAbort(commit.Name, decision.CauseOfAbort));
        return decision is { Stage: not DecisionStage.AwaitingCommit };
    }

    /// <summary>Takes a commit, along with the verdict on this shard's own last writes.</summary>
    public void OnCommit(in Execute commit, Verdict ownWrites)
    {
        var decision = _decisions.Find(commit.Transaction) ?? _decisions.Add(commit.Transaction, default, context.Uptime);
        decision.Stage = DecisionStage.AwaitingVotes;
        decision.Coordinator = commit.Coordinator;
        decision.HeardAt = context.Uptime;
        decision.Name = commit.Name;
        decision.Epoch = Math.Max(decision.Epoch, commit.Epoch);
        decision.Participants = ShardSet.Of(commit.Participants);

        var verdict = ownWrites.IsRefused ? ownWrites : CheckAge(commit.Transaction);
        if (verdict.IsRefused)
        {
            Abort(decision, verdict);
            return;
        }

        if (shard.Participants.Find(commit.Transaction) is { } own)
            own.Stage = ParticipantStage.Prepared;
        if (decision.HasAllVotes)
        {
            Commit(decision, commit.Writes);
            return;
        }

        decision.Writes.Append(commit.Writes);
        UnloggedBytes += commit.Writes.Length;
    }

    public void OnVote(Timestamp transaction, in Vote vote, ReadOnlySpan<byte> key)
    {
        if (Consult(transaction, vote.Participant, vote.Coordinator) is not { } decision)
            return;

        if (vote.Refusal != Refusal.None)
        {
            Abort(decision, new Verdict(vote.Refusal, key));
            return;
        }

        decision.Epoch = Math.Max(decision.Epoch, vote.Epoch);
        decision.Voters.Add(vote.Participant);
        decision.Askers.Add(vote.Participant);
        if (decision.Stage == DecisionStage.AwaitingVotes && decision.HasAllVotes)
            Commit(decision, decision.Writes.Span);
    }

    public void OnPush(Timestamp transaction, in Push push)
    {
        if (Consult(transaction, push.Participant, push.Coordinator) is not { } decision)
            return;

        decision.Askers.Add(push.Participant);
        if (decision.Coordinator == Push.UnknownCoordinator)
            Abort(decision, Refusal.Abandoned);
    }

    public void OnLiveness(Timestamp transaction, Liveness liveness)
    {
        if (_decisions.Find(transaction) is not { IsOpen: true } decision)
            return;

        decision.HeardAt = context.Uptime;
        if (!liveness.IsAlive)
        {
            _settings.Note(RareBranch.CoordinatorGone);
            Abort(decision, Refusal.Abandoned);
        }
    }

    public void OnCommitDurable(Timestamp transaction)
    {
        var decision = _decisions.Find(transaction);
        Invariant.Require(decision?.Stage == DecisionStage.Logging, "a decision changed while it was being logged");
        decision.Stage = DecisionStage.Committed;
        decision.Unfinalized = decision.Participants;
        TellCoordinator(decision.Coordinator, transaction, Verdict.Accepted);
        if (shard.Participants.Find(transaction) is { } own)
            shard.Participants.Commit(own, decision.Epoch);

        if (decision.Participants.IsEmpty)
            _decisions.Remove(decision);
        else
            FinalizeParticipants(decision);
    }

    public void OnFinalized(Timestamp transaction, Finalized finalized)
    {
        if (_decisions.Find(transaction) is not { Stage: DecisionStage.Committed } decision)
            return;

        decision.Unfinalized.Remove(finalized.Participant);
        decision.FinalizedIn = Math.Max(decision.FinalizedIn, finalized.Epoch);
        if (decision.Unfinalized.IsEmpty)
        {
            journal.LogOutcome(RecordKind.Forgotten, transaction, decision.FinalizedIn);
            shard.Forget(decision, decision.FinalizedIn);
        }
    }

    /// <summary>
    /// Answers for a name, once the answer is durable. "Not committed" is made true by refusing the name from then on.
    /// </summary>
    public void OnSettle(Timestamp asker, in Settle settle)
    {
        var state = LookUp(settle.Name, out var committedAt);
        if (state is NameState.Forgotten or NameState.NoRoom or NameState.OverShare)
        {
            _outbox.Refuse(settle.ReplyTo, shard.Id, asker, RefusalOf(state));
            return;
        }

        if (state == NameState.Fresh)
            shard.Names.Record(settle.Name, committedAt: default);
        _settings.Note(state == NameState.Committed ? RareBranch.SettledCommitted : RareBranch.SettledNotCommitted);
        journal.LogAnswer(settle.Name, committedAt);
        journal.Await(new DurabilityWaiter(WaiterKind.Settlement, asker) { ReplyTo = settle.ReplyTo, Answer = committedAt });
    }

    public void Tick()
    {
        shard.Names.ForgetSilentLanes(shard.Watermarks.LowWater);
        _aborts.ForgetBelow(shard.Watermarks.LowWater);
        foreach (var decision in _decisions)
        {
            if (decision.IsOpen)
            {
                WatchCoordinator(decision);
            }
            else if (decision.Stage == DecisionStage.Aborted && context.HasElapsed(_settings.TickInterval, decision.HeardAt))
            {
                _aborts.Add(decision.Transaction);
                _decisions.Remove(decision);
            }
            else if (decision.Stage == DecisionStage.Committed && context.IsTimeToResend(decision.SentAt))
            {
                _settings.Note(RareBranch.FinalizeResent);
                FinalizeParticipants(decision);
            }
        }
    }

    private static Refusal RefusalOf(NameState state) => state switch
    {
        NameState.Fresh => Refusal.None,
        NameState.NoRoom => Refusal.TooManyClients,
        NameState.OverShare => Refusal.TooManyLanes,
        NameState.Refused => Refusal.NameRefused,
        _ => Refusal.NameSpent,
    };

    private NameState LookUp(in CommitName name, out Timestamp committedAt) =>
        shard.Names.Look(name, shard.Watermarks.LowWater, out committedAt);

    /// <summary>
    /// An unknown transaction this old may have been announced as aborted, by an earlier owner or from a dropped record.
    /// </summary>
    private Refusal CheckAge(Timestamp transaction) =>
        transaction < shard.Streams.Marks.Floor ? Refusal.OwnerChanged
        : shard.IsBelowLowWater(transaction) ? Refusal.TooOld
        : _aborts.MayInclude(transaction) ? Refusal.Abandoned
        : Refusal.None;

    /// <summary>Tells a participant the outcome, if there is one. Otherwise returns the decision, if it is still open.</summary>
    private Decision? Consult(Timestamp transaction, ushort participant, ushort coordinator)
    {
        var decision = _decisions.Find(transaction);
        if (decision is null && CheckAge(transaction) == Refusal.None)
            decision = _decisions.Add(transaction, DecisionStage.AwaitingCommit, context.Uptime);

        if (decision is null or { Stage: DecisionStage.Aborted })
        {
            _settings.Note(RareBranch.AbortPresumed);
            _outbox.Finalize(participant, transaction, Outcome.PresumedAborted, shard.Id);
        }
        else if (decision.Stage == DecisionStage.Committed)
        {
            _outbox.Finalize(participant, transaction, Outcome.Committed, shard.Id, decision.Epoch);
        }
        else if (decision.IsOpen)
        {
            if (coordinator != Push.UnknownCoordinator)
                decision.Coordinator = coordinator;
            return decision;
        }

        return null;
    }

    private void Commit(Decision decision, ReadOnlySpan<byte> ownWrites)
    {
        // Checked at the last moment: the name may have been settled, or used by a twin request, while the votes came in.
        if (RefusalOf(LookUp(decision.Name, out _)) is var refusal and not Refusal.None)
        {
            _settings.Note(RareBranch.CommitOfSpentName);
            Abort(decision, refusal);
            return;
        }

        decision.Stage = DecisionStage.Logging;
        decision.Epoch = Math.Max(decision.Epoch, shard.Cuts.Last);
        shard.Names.Record(decision.Name, decision.Transaction);
        journal.LogCommit(decision, ownWrites);
        journal.Await(new DurabilityWaiter(WaiterKind.Commit, decision.Transaction));
        DropWrites(decision);
    }

    private void DropWrites(Decision decision)
    {
        UnloggedBytes -= decision.Writes.Length;
        decision.Writes.Clear();
    }

    private void Abort(Decision decision, Verdict verdict)
    {
        // Without the commit there is no name to vouch that this is not a forgotten commit. It is answered when it comes.
        if (decision.Stage == DecisionStage.AwaitingVotes)
            TellCoordinator(decision.Coordinator, decision.Transaction, SayOfAbort(decision.Name, verdict));

        decision.RecordAbort(verdict);
        DropWrites(decision);
        foreach (var asker in decision.Askers)
            _outbox.Finalize(asker, decision.Transaction, Outcome.PresumedAborted, shard.Id);
        finalizer.OnFinalize(decision.Transaction, new Finalize(Outcome.PresumedAborted, shard.Id));
    }

    /// <summary>"Aborted" is said only of a name that is known not to have committed.</summary>
    private Verdict SayOfAbort(scoped in CommitName name, Verdict cause) =>
        LookUp(name, out _) is NameState.Committed or NameState.Forgotten ? Refusal.NameSpent : cause;

    private void WatchCoordinator(Decision decision)
    {
        if (context.HasElapsed(_settings.CoordinatorSilence, since: decision.HeardAt))
        {
            _settings.Note(RareBranch.CoordinatorSilent);
            Abort(decision, Refusal.Abandoned);
        }
        else if (context.HasElapsed(_settings.TickInterval, since: decision.SentAt))
        {
            decision.SentAt = context.Uptime;
            _outbox.ToCore(decision.Coordinator, new Envelope(MessageKind.Probe, shard.Id, decision.Transaction), default(Probe));
        }
    }

    private void FinalizeParticipants(Decision decision)
    {
        decision.SentAt = context.Uptime;
        foreach (var participant in decision.Unfinalized)
            _outbox.Finalize(participant, decision.Transaction, Outcome.Committed, shard.Id, decision.Epoch);
    }

    private void TellCoordinator(ushort coordinator, Timestamp transaction, Verdict verdict)
    {
        var envelope = new Envelope(MessageKind.Decided, shard.Id, transaction);
        verdict.Key.CopyTo(_outbox.ToCore(coordinator, envelope, new Decided(verdict.Refusal), verdict.Key.Length));
    }
}
