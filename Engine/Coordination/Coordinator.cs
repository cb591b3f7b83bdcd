using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Takes transactions through their stages, from a client's request to its reply.</summary>
internal sealed class Coordinator(CoreContext context, Transactions transactions, RegionView region)
{
    private readonly EngineSettings _settings = context.Settings;
    private readonly IClock _clock = context.Clock;
    private readonly Observer _observer = context.Observer;
    private readonly Planner _planner = new(context.Layout, context.Settings);
    private readonly Dispatcher _dispatcher = new(context);
    private readonly Causes _causes = new(context);
    private readonly StepReply _stepReply = new(context.Settings);
    private readonly BatchEvaluator _evaluator = new();
    private readonly Alarms _alarms = new();
    private readonly Queue<(Transaction Transaction, uint Round)> _awaitingOracle = new();

    // True time is known to have reached this. It spares most replies a clock read.
    private long _knownTime;

    public long Commits { get; private set; }

    public bool IsStopping { get; set; }

    public long NextDeadline => _alarms.Next;

    public bool TryIssueAtOnce(out Timestamp timestamp)
    {
        timestamp = default;
        return !IsStopping && _awaitingOracle.Count == 0 && _clock.Issue(_clock.Ask(), out timestamp) == Issuance.Issued;
    }

    /// <param name="issued">Its timestamp, if it has one already.</param>
    public Refusal Open(Session session, in RequestHeader header, ReadOnlySpan<byte> operations, Timestamp issued = default)
    {
        if (IsStopping)
            return Refusal.Stopping;
        if (transactions.CheckRoom(session) is var refusal and not Refusal.None)
            return refusal;

        var transaction = transactions.Add(session, header);
        transaction.Enter(Stage.AwaitingTimestamp);
        _observer.OnBegin(transaction);
        if (transaction.IsBorrowing)
            transaction.Above = transaction.ReadsBelow;
        if (!Accept(transaction, header, operations))
            return Refusal.None;

        if (issued == default)
            AskForTimestamp(transaction);
        else
            Start(transaction, issued);
        return Refusal.None;
    }

    public void Continue(Transaction transaction, in RequestHeader step, ReadOnlySpan<byte> operations)
    {
        transaction.Enter(Stage.Executing);
        transaction.Header.Call = step.Call;
        transaction.Header.Name = step.Name;
        if (!transaction.HasRecorder)
            transaction.Header.Recorder = step.Recorder;

        if ((step.Options & ~RequestOptions.Commit) != 0)
            Abort(transaction, Refusal.Malformed);
        else if (step.Options == RequestOptions.Commit && step.Recorder != transaction.Header.Recorder)
            Abort(transaction, Refusal.WrongRecorder);
        else if (Accept(transaction, step, operations))
            Run(transaction);
    }

    public void OnResult(in Envelope envelope, in Result result, ReadOnlySpan<byte> results)
    {
        if (transactions.Find(envelope.Transaction) is not { } transaction || transaction.Round != result.Round)
            return;

        ref var leg = ref transaction.LegTo(envelope.Shard);
        if (!leg.AwaitsResult && (result.Refusal == Refusal.None || !transaction.AwaitsDecision))
            return;

        if (result.Refusal != Refusal.None)
            OnRefused(transaction, new Verdict(result.Refusal, results));
        else if (transaction.IsBatch && transaction.Results.Length + results.Length > Limits.FrameBytes)
            OnRefused(transaction, Refusal.ResultsTooLarge);
        else if (!transactions.TryHold(transaction, results.Length))
            OnRefused(transaction, Refusal.TooManyBytes);
        else
            TakeResult(transaction, ref leg, result, results);
    }

    public void OnDecided(Timestamp id, Verdict verdict)
    {
        if (transactions.Find(id) is not { AwaitsDecision: true } transaction)
            return;

        if (verdict.IsRefused)
        {
            if (verdict.Refusal.Code() != ErrorCode.OutcomeUnknown)
                transaction.Enter(Stage.Executing);
            OnRefused(transaction, verdict);
            return;
        }

        // The recorder finalizes the participants. Only reads are left to be sent again.
        Commits++;
        transaction.AwaitsDecision = false;
        foreach (ref var leg in transaction.Legs.AsSpan())
            leg = leg with { WriteBytes = 0, Sequence = 0, IsReserved = false, IsHolding = false };
        if (transaction.IsRoundComplete)
            OnRoundComplete(transaction);
    }

    public void Poll(long elapsed)
    {
        while (_awaitingOracle.TryPeek(out var first))
        {
            var isStillWaiting = first.Transaction.Round == first.Round;
            if (isStillWaiting && !TryTakeTimestamp(first.Transaction))
                break;
            _awaitingOracle.Dequeue();
        }

        while (_alarms.TakeDue(elapsed) is { } transaction)
        {
            if (transaction.Stage == Stage.CommitWait)
                ReplyOnceTimeHasPassed(transaction);
            else
                AskForTimestamp(transaction);
        }
    }

    public void Resend(Transaction transaction) => _dispatcher.Send(transaction);

    /// <summary>Ends a transaction without a commit, or stops waiting for one that has been sent.</summary>
    public void Abort(Transaction transaction, Verdict verdict)
    {
        if (transaction.Stage == Stage.Committing)
            verdict = Refusal.CommitUnanswered;
        else
            _dispatcher.Release(transaction);

        transaction.Timeline?.End(transaction, verdict.Refusal);
        if (transaction.Stage != Stage.Idle)
            transaction.Session.Refuse(transaction.Header.Call, verdict, context.TimeOfDay);
        else if (verdict.Refusal != Refusal.RolledBack)
            transaction.Session.Aborted.Add(transaction.Header.Transaction, verdict.Refusal);
        transactions.Remove(transaction);
    }

    /// <summary>Copies a request in and plans it. False if it was refused.</summary>
    private bool Accept(Transaction transaction, in RequestHeader request, ReadOnlySpan<byte> operations)
    {
        Verdict verdict = Refusal.TooManyBytes;
        if (request.Name.Sequence == 1 && !transaction.Session.TryOpenLane())
        {
            verdict = Refusal.TooManyLanes;
        }
        else if (transactions.TryHold(transaction, operations.Length))
        {
            transaction.Request.Append(operations);
            transaction.RequestBytes = operations.Length;
            transaction.RequestedAt = context.Uptime;
            transaction.TimeoutMs = request.TimeoutMs;
            verdict = transaction.Header.Kind switch
            {
                RequestKind.Step => _planner.PlanStep(transaction, request.Options),
                RequestKind.Batch => _planner.PlanBatch(transaction, reserves: false),
                _ => transaction.Header.Recorder < context.Map.ShardCount ? Refusal.None : Refusal.WrongRecorder,
            };
        }

        if (verdict.IsRefused)
            Abort(transaction, verdict);
        else
            _observer.OnAccepted(transaction, operations);
        return !verdict.IsRefused;
    }

    private void AskForTimestamp(Transaction transaction)
    {
        transaction.Enter(Stage.AwaitingTimestamp);
        transaction.AskedAt = _clock.Ask();
        if (_awaitingOracle.Count > 0 || !TryTakeTimestamp(transaction))
            _awaitingOracle.Enqueue((transaction, transaction.Round));
    }

    /// <summary>False while the clock waits for an oracle.</summary>
    private bool TryTakeTimestamp(Transaction transaction)
    {
        var issuance = _clock.Issue(transaction.AskedAt, out var timestamp);
        if (issuance == Issuance.Unavailable)
        {
            Abort(transaction, Refusal.ClockUnavailable);
        }
        else if (issuance == Issuance.Issued && timestamp <= transaction.Above)
        {
            _settings.Note(RareBranch.WaitedForTimestamp);
            _alarms.Set(transaction, transaction.AskedAt + (transaction.Above.Nanoseconds - timestamp.Nanoseconds) + 1);
        }
        else if (issuance == Issuance.Issued)
        {
            Start(transaction, timestamp);
        }

        return issuance != Issuance.Pending;
    }

    private void Start(Transaction transaction, Timestamp timestamp)
    {
        transactions.Identify(transaction, timestamp);
        if (transaction.Has(RequestOptions.Replica))
            transaction.ViewedAt = region.Choose(timestamp, transaction.Header.Terms.Staleness);
        Run(transaction);
    }

    /// <summary>Sends the round that has been planned.</summary>
    private void Run(Transaction transaction)
    {
        // A batch costs its client little to send again. A longer transaction waits, in case the shard soon has another owner.
        if (!transaction.IsInteractive && !transaction.WantsCommit && _causes.CheckRound(transaction) is { IsRefused: true } why)
        {
            Abort(transaction, why);
        }
        else if (transaction.MustReserve)
        {
            transaction.MustReserve = false;
            _dispatcher.Reserve(transaction);
        }
        else if (transaction.Header.Kind == RequestKind.Settle)
        {
            if (transaction.Header.Name.NamedAt > transaction.Id.Nanoseconds + _settings.NameWindow)
                Abort(transaction, Refusal.NameSpent);
            else
                _dispatcher.Settle(transaction);
        }
        else if (transaction.WantsCommit)
        {
            Commit(transaction);
        }
        else
        {
            _dispatcher.Execute(transaction);
            if (transaction.IsRoundComplete)
                OnRoundComplete(transaction);
        }
    }

    private void Commit(Transaction transaction)
    {
        // Recorders keep a name for a window after its time. An early one could not be settled, and a late one would linger.
        var now = _knownTime = _clock.Now.Earliest;
        var namedAt = transaction.Header.Name.NamedAt;
        if (!transaction.HasWrites)
        {
            _dispatcher.Release(transaction);
            ReplyOnceTimeHasPassed(transaction);
        }
        else if (namedAt < now - (_settings.NameWindow / 2) || namedAt > now + (_settings.NameWindow / 2))
        {
            Abort(transaction, Refusal.NameMistimed);
        }
        else if (_causes.CheckCommit(transaction) is { IsRefused: true } verdict)
        {
            Abort(transaction, verdict);
        }
        else
        {
            _dispatcher.Commit(transaction);
        }
    }

    private void TakeResult(Transaction transaction, ref Leg leg, in Result result, ReadOnlySpan<byte> results)
    {
        leg.AwaitsResult = false;
        leg.ResultStart = transaction.Results.Length;
        transaction.Results.Append(results);
        leg.ResultEnd = transaction.Results.Length;
        leg.IsReserved &= transaction.Stage != Stage.Executing;

        if (transaction.Stage == Stage.Reserving)
            transaction.Above = Timestamp.Max(transaction.Above, result.Timestamp);
        else
            transaction.Revealed = Timestamp.Max(transaction.Revealed, result.Timestamp);
        transaction.Epoch = Math.Max(transaction.Epoch, result.Epoch);

        transaction.AwaitedResults--;
        if (transaction.IsRoundComplete)
            OnRoundComplete(transaction);
    }

    private void OnRoundComplete(Transaction transaction)
    {
        switch (transaction.Stage)
        {
            case Stage.Reserving:
                AskForTimestamp(transaction);
                return;
            case Stage.Executing when transaction.IsBatch:
                ChooseWrites(transaction);
                return;
            case Stage.Executing:
                // Only now is it known how much a range deletion has written.
                _stepReply.Build(transaction);
                transaction.Failure = _planner.CheckSize(transaction);
                break;
            case Stage.Committing:
                if (transaction.Results.Length > 0 && Evaluate(transaction) is { IsRefused: true } verdict)
                {
                    Abort(transaction, verdict);
                    return;
                }

                transaction.ReplyOptions |= ReplyOptions.Committed;
                transaction.Revealed = transaction.Id;
                break;
            case Stage.Settling:
                transaction.ReplyOptions = transaction.Revealed == default ? ReplyOptions.None : ReplyOptions.Committed;
                break;
        }

        ReplyOnceTimeHasPassed(transaction);
    }

    /// <summary>
    /// A batch that reads its own writes can have a reply far larger than its request and its results together.
    /// </summary>
    private Verdict Evaluate(Transaction batch)
    {
        var verdict = _evaluator.Evaluate(batch);
        return verdict.IsRefused || transactions.TryHold(batch, batch.Reply.Length) ? verdict : Refusal.TooManyBytes;
    }

    private void ChooseWrites(Transaction batch)
    {
        var verdict = Evaluate(batch);
        batch.Plan.Clear();
        if (verdict.IsRefused)
        {
            // The failure tells of a value, so it waits like any other reply.
            batch.Failure = verdict.Refusal;
            batch.Reply.Clear();
            batch.Reply.Append(verdict.Key);
        }
        else if (batch.Has(RequestOptions.Replay))
        {
            _settings.Note(RareBranch.BatchReplayed);
            batch.ReplyOptions |= _evaluator.Writes.IsEmpty ? ReplyOptions.None : ReplyOptions.Committed;
        }
        else
        {
            foreach (var offset in _evaluator.Writes)
                _planner.PlanWrite(batch, offset);
        }

        if (batch.IsReadOnly)
            ReplyOnceTimeHasPassed(batch);
        else
            Commit(batch);
    }

    private void OnRefused(Transaction transaction, Verdict verdict)
    {
        var isConflict = transaction.Stage != Stage.Committing && verdict.Refusal.Code() == ErrorCode.Conflict;
        if (isConflict)
            _observer.OnConflict(verdict.Key);
        var mayRetry = transaction is { IsBatch: true, Session.IsClosed: false } && !IsStopping;
        if (!isConflict || !mayRetry || ++transaction.Attempts >= _settings.BatchAttempts)
        {
            Abort(transaction, _causes.OfShardRefusal(transaction, verdict));
            return;
        }

        _settings.Note(RareBranch.BatchRetried);
        _dispatcher.Release(transaction);
        transaction.ResetAttempt();
        transaction.Request.Truncate(transaction.RequestBytes);
        _planner.PlanBatch(transaction, reserves: true);
        AskForTimestamp(transaction);
    }

    /// <summary>
    /// Commit wait. A client hears of a commit, or of a version by reading it, only once true time has passed that timestamp. So
    /// whatever begins after it has heard gets a later one.
    /// </summary>
    private void ReplyOnceTimeHasPassed(Transaction transaction)
    {
        var revealed = transaction.Revealed.Nanoseconds;
        if (revealed >= _knownTime && revealed >= (_knownTime = _clock.Now.Earliest))
        {
            _settings.Note(RareBranch.CommitWaited);
            transaction.Enter(Stage.CommitWait);
            _alarms.Set(transaction, _clock.Elapsed + (revealed - _knownTime) + 1);
        }
        else if (transaction.Failure != Refusal.None)
        {
            Abort(transaction, new Verdict(transaction.Failure, transaction.Reply.Span));
        }
        else
        {
            Reply(transaction);
        }
    }

    private void Reply(Transaction transaction)
    {
        var timestamp = transaction.Header.Kind == RequestKind.Settle ? transaction.Revealed : transaction.Snapshot;
        var header = new ReplyHeader(transaction.Header.Call, ErrorCode.None, transaction.ReplyOptions, timestamp);
        transaction.Session.Reply(header, transaction.Reply.Span);

        if (transaction.IsInteractive && !transaction.WantsCommit)
        {
            transactions.ReleaseBytes(transaction);
            transaction.ResetRequest();
        }
        else
        {
            _observer.OnDone(transaction);
            transactions.Remove(transaction);
        }
    }
}
