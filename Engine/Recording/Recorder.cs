using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Decides the transactions whose first key is on this shard, by a two-phase commit. Its log alone says how they ended.
/// </summary>
/// <remarks>
/// <para>
/// Each other shard that a transaction has written to votes once its intents are durable. With the commit and all the votes in,
/// the recorder logs one record, which holds the decision, the commit's name and this shard's own last writes. The transaction
/// has committed exactly if that record is durable. The recorder then tells the coordinator and the participants, and keeps the
/// <see cref="Decision"/> until each participant has logged the outcome too, so that none is left with an intent and no answer.
/// </para>
/// <para>
/// Where all shards have one log, a participant votes as soon as it has appended its intents, and is told as soon as the decision
/// has been appended. The commit is then one flush, and only its client waits for that.
/// </para>
/// <para>
/// Only commits are logged. An abort needs no record, because it is announced only below the durable horizon, and the next owner
/// takes all that lies below that, and is not in the log, as aborted. Until then <see cref="Aborts"/> keeps a late copy of the
/// commit out. A participant that has waited long pushes, and the recorder aborts if the coordinator is gone.
/// </para>
/// <para>
/// A client that has lost its reply asks by the commit's name, and <see cref="Names"/> has the answer. A replica that holds an
/// intent may ask after the decision has been dropped, and <see cref="PastCommits"/> has that answer.
/// </para>
/// </remarks>
internal sealed class Recorder(Shard shard, Journal journal, Finalizer finalizer, CoreContext context)
{
    private readonly Decisions _decisions = shard.Decisions;
    private readonly Aborts _aborts = new(context.Settings);
    private readonly Outbox _outbox = context.Outbox;
    private readonly EngineSettings _settings = context.Settings;

    /// <summary>The size of this shard's own last writes that wait for votes. They have been promised space in the log.</summary>
    public long UnloggedBytes { get; private set; }

    /// <summary>Deals with a commit that has come before, or that comes after an abort. False if it is new.</summary>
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
            TellCoordinator(commit.Coordinator, commit.Transaction, AbortVerdict(commit.Name, decision.CauseOfAbort));
        return decision is { Stage: not DecisionStage.AwaitingCommit };
    }

    /// <summary>Takes a commit, along with this shard's own last writes, and the verdict on them.</summary>
    public void OnCommit(in Execute commit, ReadOnlySpan<byte> writes, Verdict ownWrites)
    {
        var decision = _decisions.Find(commit.Transaction) ?? _decisions.Add(commit.Transaction, context.Uptime);
        decision.AwaitVotes(commit.Name, ShardSet.Of(commit.Participants));
        decision.Coordinator = commit.Coordinator;
        decision.HeardAt = context.Uptime;
        decision.Epoch = Math.Max(decision.Epoch, commit.Epoch);

        var verdict = ownWrites.IsRefused ? ownWrites : CheckAge(commit.Transaction);
        if (verdict.IsRefused)
        {
            Abort(decision, verdict);
            return;
        }

        shard.Participants.Find(commit.Transaction)?.Prepare();
        if (decision.HasAllVotes)
        {
            Commit(decision, writes);
            return;
        }

        decision.Writes.Append(writes);
        UnloggedBytes += writes.Length;
    }

    public void OnVote(Timestamp transaction, in Vote vote, ReadOnlySpan<byte> key)
    {
        if (AnswerOrFindOpen(transaction, vote.Participant, vote.Coordinator) is not { } decision)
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
        if (AnswerOrFindOpen(transaction, push.Participant, push.Coordinator) is not { } decision)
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
        Invariant.Require(decision is not null, "a decision was dropped while it was being logged");
        var hasOthers = !decision.Participants.IsEmpty;
        TellCoordinator(decision.Coordinator, transaction, Verdict.Accepted);
        shard.ApplyDurableCommit(decision);
        if (hasOthers && shard.Log.IsCommon)
            ForgetIfFinalized(decision);
        else if (hasOthers)
            FinalizeParticipants(decision);
    }

    public void OnFinalized(Timestamp transaction, Finalized finalized)
    {
        if (_decisions.Find(transaction) is not { Stage: DecisionStage.Logging or DecisionStage.Committed } decision)
            return;

        decision.Unfinalized.Remove(finalized.Participant);
        decision.FinalizedIn = Math.Max(decision.FinalizedIn, finalized.Epoch);
        ForgetIfFinalized(decision);
    }

    /// <summary>
    /// Refuses a batch that runs in one step, as any commit may be refused. False if it has committed already.
    /// </summary>
    /// <param name="batch">The timestamp that its coordinator gave it.</param>
    /// <param name="runsAt">The same, unless this shard has given it a later one.</param>
    public bool TryCheck(Timestamp batch, Timestamp runsAt, in CommitName name, out Refusal refusal)
    {
        var state = LookUp(name, out var committedAt);
        refusal = state == NameState.Fresh ? CheckAge(batch) : RefusalOf(state);
        return state != NameState.Committed || committedAt != runsAt;
    }

    /// <summary>Commits a batch that has passed <see cref="TryCheck"/>. It has no other shard to keep a decision for.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void CommitAlone(Participant batch, in CommitName name, long epoch, ReadOnlySpan<byte> writes)
    {
        var record = new CommitRecord(batch.Transaction, name, Math.Max(epoch, shard.Cuts.Last), Participants: 0);
        shard.Apply(record, batch);
        journal.LogCommit(record, others: default, writes);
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

        _settings.Note(state == NameState.Committed ? RareBranch.SettledCommitted : RareBranch.SettledNotCommitted);
        var record = new AnswerRecord(settle.Name, committedAt);
        shard.Apply(record);
        journal.LogAnswer(record, asker, settle.ReplyTo);
    }

    public void Tick()
    {
        if (Invariant.IsParanoid)
            CheckUnloggedBytes();

        shard.ForgetOldNames();
        _aborts.ForgetBelow(shard.Watermarks.LowWater);
        foreach (var decision in _decisions)
        {
            if (decision.Stage == DecisionStage.AwaitingVotes && HasLostVoter(decision))
            {
                _settings.Note(RareBranch.VoterLost);
                Abort(decision, Refusal.Abandoned);
            }
            else if (decision.IsOpen)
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
        shard.Names.LookUp(name, shard.Watermarks.LowWater, out committedAt);

    /// <summary>
    /// Refuses a transaction that may have been announced as aborted, by an earlier owner or from a decision that was dropped.
    /// </summary>
    private Refusal CheckAge(Timestamp transaction) =>
        transaction < shard.Versions.MarkFloor ? Refusal.OwnerChanged
        : shard.IsBelowLowWater(transaction) ? Refusal.TooOld
        : _aborts.MayInclude(transaction) ? Refusal.Abandoned
        : Refusal.None;

    /// <summary>Tells a participant the outcome, if there is one. Otherwise returns the decision, if it is still open.</summary>
    private Decision? AnswerOrFindOpen(Timestamp transaction, ushort participant, ushort coordinator)
    {
        var decision = _decisions.Find(transaction);
        if (decision is null && CheckAge(transaction) == Refusal.None)
            decision = _decisions.Add(transaction, context.Uptime);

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

        decision.BeginLogging();
        decision.Epoch = Math.Max(decision.Epoch, shard.Cuts.Last);
        var record = CommitRecord.Of(decision);
        shard.Apply(record, shard.Participants.Find(decision.Transaction));
        journal.LogDecision(record, decision.Participants, ownWrites);
        DropWrites(decision);
        if (shard.Log.IsCommon)
            FinalizeParticipants(decision);
    }

    private void ForgetIfFinalized(Decision decision)
    {
        if (decision.Stage != DecisionStage.Committed || !decision.Unfinalized.IsEmpty)
            return;

        var record = new ForgottenRecord(decision.Transaction, decision.FinalizedIn);
        shard.Apply(record, decision);
        journal.LogForgotten(record);
    }

    private void DropWrites(Decision decision)
    {
        UnloggedBytes -= decision.Writes.Length;
        decision.Writes.Clear();
    }

    private void CheckUnloggedBytes()
    {
        long bytes = 0;
        foreach (var decision in _decisions)
            bytes += decision.Writes.Length;
        Invariant.Require(bytes == UnloggedBytes, "the space promised in the log has been miscounted");
    }

    private void Abort(Decision decision, Verdict verdict)
    {
        // Only the commit's name shows that the transaction has not committed and been forgotten. So if the commit has not come,
        // the coordinator is told when it does.
        if (decision.Stage == DecisionStage.AwaitingVotes)
            TellCoordinator(decision.Coordinator, decision.Transaction, AbortVerdict(decision.Name, verdict));

        decision.RecordAbort(verdict);
        DropWrites(decision);
        foreach (var asker in decision.Askers)
            _outbox.Finalize(asker, decision.Transaction, Outcome.PresumedAborted, shard.Id);
        finalizer.OnFinalize(decision.Transaction, new Finalize(Outcome.PresumedAborted, shard.Id));
    }

    /// <summary>"Aborted" is said only of a name that is known not to have committed.</summary>
    private Verdict AbortVerdict(scoped in CommitName name, Verdict cause) =>
        LookUp(name, out _) is NameState.Committed or NameState.Forgotten ? Refusal.NameSpent : cause;

    /// <summary>
    /// Whether a vote is missing from a shard that is out of reach, for longer than a failover takes. The commit would otherwise
    /// hold its keys on the living shards for the rest of its lifetime.
    /// </summary>
    private bool HasLostVoter(Decision decision)
    {
        foreach (var participant in decision.Participants)
        {
            if (!decision.Voters.Contains(participant) && !_outbox.CanReach(participant))
                return context.Clock.Now.Earliest - decision.Transaction.Nanoseconds > _settings.CoordinatorSilence;
        }

        return false;
    }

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
        verdict.Detail.CopyTo(_outbox.ToCore(coordinator, envelope, new Decided(verdict.Refusal), verdict.Detail.Length));
    }
}
