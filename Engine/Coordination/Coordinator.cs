using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Takes transactions through their <see cref="Stage"/>s, from a client's request to its completion. A transaction works in
/// rounds: one message to each shard that it needs, sent again until all have answered. This class decides which round comes
/// next, and leaves each job to a class of its own.
/// <para>
/// Follow a batch that writes <c>a</c> on shard 0 and <c>b</c> on shard 1. <see cref="RunBatch"/> copies it into a pooled
/// <see cref="Transaction"/>, and the <see cref="BatchPlanner"/> checks it and finds each key's shard. The
/// <see cref="Timestamper"/> gives it a timestamp, which is both its identity and its place in the serial order. Its writes
/// depend on no read, so its first round is already the commit: <see cref="Committer.Commit"/> has the <see cref="Dispatcher"/>
/// send each shard an <see cref="Execute"/> message with its writes. Shard 0 has the first key, which makes it the recorder, so
/// its message also has the commit's name and the list of the other participants.
/// </para>
/// <para>
/// Each shard checks that no later transaction has read its keys, and inserts intents (<see cref="Writer"/>). Shard 1 logs its
/// intent, and once that is durable, sends a <see cref="Vote"/> straight to the recorder. With every vote in, the
/// <see cref="Recorder"/> logs the decision, and the transaction has committed once that record is durable. The recorder then
/// sends <see cref="Finalize"/> to shard 1, and <see cref="Decided"/> to <see cref="OnDecided"/> here. The
/// <see cref="Responder"/> waits until true time has passed the timestamp, and completes the request. A batch with conditions
/// has a round of reads and claims before all this, one on a single shard is left to that shard whole, and an
/// interactive transaction has a round for each step.
/// </para>
/// <para>
/// A coordinator logs nothing, and may die at any moment. That is safe because it never decides a commit. Until the commit is
/// sent, it may abort on its own. From then on only the recorder can, so a coordinator that gives up says that the outcome is
/// unknown, and the client asks the recorder by the commit's name. A shard that is left with intents asks the recorder too.
/// </para>
/// </summary>
internal sealed class Coordinator
{
    private readonly CoreContext _context;
    private readonly TransactionTable _transactions;
    private readonly RegionView _region;
    private readonly Observer _observer;
    private readonly Alarms _alarms = new();
    private readonly Causes _causes;
    private readonly Dispatcher _dispatcher;
    private readonly Responder _responder;
    private readonly Timestamper _timestamper;
    private readonly Committer _committer;
    private readonly BatchRunner _batches;
    private readonly StepRunner _steps;

    public Coordinator(CoreContext context, TransactionTable transactions, RegionView region)
    {
        (_context, _transactions, _region, _observer) = (context, transactions, region, context.Observer);
        _causes = new Causes(context);
        _dispatcher = new Dispatcher(context);
        _responder = new Responder(context, transactions, _dispatcher, _alarms);
        _timestamper = new Timestamper(context, _responder, _alarms);
        _committer = new Committer(context, _dispatcher, _responder, _causes);
        _batches = new BatchRunner(context, transactions, _dispatcher, _committer, _responder);
        _steps = new StepRunner(context, _responder);
    }

    public long Commits => _committer.Commits;

    public bool IsStopping { get; set; }

    public long NextDeadline => _alarms.Next;

    /// <summary>Gives a point read a timestamp, if that takes no waiting.</summary>
    public bool TryIssueAtOnce(out Timestamp timestamp)
    {
        timestamp = default;
        return !IsStopping && _context.TryIssueAtOnce(out timestamp);
    }

    /// <param name="issued">The batch's timestamp, if it began as a point read and so has one already.</param>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void RunBatch(Session session, in BatchRequest request, OperationRun operations, Timestamp issued = default)
    {
        if (Open(session, request.Call, TransactionKind.Batch, request.Options) is not { } batch)
            return;
        batch.Request = new CurrentRequest(request.Call, request.TimeoutMs, _context.Uptime);
        batch.Commit.Recorder = request.Recorder;
        if (!TryAccept(batch, request.Name, operations))
            return;

        if (issued == default)
            AskForTimestamp(batch);
        else
            Start(batch, issued);
    }

    public void Begin(Session session, in TransactionOptions options, in StepRequest step, OperationRun operations)
    {
        if (Open(session, step.Call, TransactionKind.Interactive, options) is not { } transaction)
            return;
        TransactionTable.Number(transaction, step.Transaction);
        _steps.Take(transaction, step);
        if (TryAccept(transaction, step.Name, operations))
            AskForTimestamp(transaction);
    }

    public void Continue(Transaction transaction, in StepRequest step, OperationRun operations)
    {
        Resume(transaction, step);
        if (step.Commits && step.Recorder != transaction.Commit.Recorder)
            Abort(transaction, Refusal.WrongRecorder);
        else if (step.IsRepeatable && !transaction.IsReadOnly)
            Abort(transaction, Refusal.Malformed);
        else if (TryAccept(transaction, step.Name, operations))
            SendRound(transaction);
    }

    /// <summary>Fails a step without running it.</summary>
    public void Reject(Transaction transaction, in StepRequest step, Refusal refusal)
    {
        Resume(transaction, step);
        Abort(transaction, refusal);
    }

    public void Settle(Session session, in SettleRequest request)
    {
        if (Open(session, request.Call, TransactionKind.Settle, default) is not { } settle)
            return;
        settle.Request = new CurrentRequest(request.Call, request.TimeoutMs, _context.Uptime);
        settle.Commit.Recorder = request.Recorder;
        if (TryAccept(settle, request.Name, default))
            AskForTimestamp(settle);
    }

    /// <summary>Takes a shard's answer to a round. One that is late or repeated is ignored.</summary>
    public void OnResult(in Envelope envelope, in Result result, ReadOnlySpan<byte> results)
    {
        if (_transactions.Find(envelope.Transaction) is not { } transaction || transaction.Round != result.Round)
            return;

        // A shard that was sent only the commit owes no result, but may still refuse.
        ref var state = ref transaction.StateOn(envelope.Shard);
        if (!state.AwaitsResult && (result.Refusal == Refusal.None || !transaction.Commit.AwaitsDecision))
            return;

        if (result.Refusal != Refusal.None)
            OnRefused(transaction, new Verdict(result.Refusal, results));
        else if (transaction.IsBatch && transaction.ShardResults.Length + results.Length > Limits.FrameBytes)
            OnRefused(transaction, Refusal.ResultsTooLarge);
        else if (!_transactions.TryHold(transaction, results.Length))
            OnRefused(transaction, Refusal.TooManyBytes);
        else
            TakeResult(transaction, ref state, result, results);
    }

    /// <summary>Takes the recorder's decision.</summary>
    public void OnDecided(Timestamp id, Verdict verdict)
    {
        if (_transactions.Find(id) is not { Commit.AwaitsDecision: true } transaction)
            return;

        if (verdict.IsRefused)
        {
            OnCommitRefused(transaction, verdict);
            return;
        }

        _committer.OnCommitted(transaction);
        if (transaction.IsRoundComplete)
            OnRoundComplete(transaction);
    }

    /// <summary>Takes the answer to a batch that was run in one step.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public void OnBatchDone(Timestamp id, in BatchDone done, ReadOnlySpan<byte> tail)
    {
        if (_transactions.Find(id) is not { } batch || batch.Round != done.Round)
            return;

        if (done.Refusal == Refusal.None || done.Refusal.Code() is ErrorCode.Invalid or ErrorCode.OutOfBounds)
            _batches.OnDone(batch, done, tail);
        else
            OnCommitRefused(batch, new Verdict(done.Refusal, tail));
    }

    public void Poll(long elapsed)
    {
        while (_timestamper.TryTakeIssued(out var transaction, out var timestamp))
            Start(transaction, timestamp);

        while (_alarms.TakeDue(elapsed) is { } transaction)
        {
            if (transaction.Stage == Stage.CommitWait)
                _responder.Respond(transaction);
            else
                AskForTimestamp(transaction);
        }
    }

    public void Resend(Transaction transaction) => _dispatcher.Send(transaction);

    /// <inheritdoc cref="Responder.Abort"/>
    public void Abort(Transaction transaction, Verdict verdict) => _responder.Abort(transaction, verdict);

    /// <summary>Admits a new transaction. If there is no room for it, the call fails, and the result is null.</summary>
    private Transaction? Open(Session session, uint call, TransactionKind kind, in TransactionOptions options)
    {
        if ((IsStopping ? Refusal.Stopping : _transactions.CheckRoom(session)) is var refusal and not Refusal.None)
        {
            session.Fail(call, refusal);
            return null;
        }

        // With no replicas there are no epochs, and the primaries give all that a replica read promises.
        var transaction = _transactions.Add(session, kind);
        var lacksReplicas = options.Mode == ReadMode.Replica && _context.Layout.Epoch == 0;
        transaction.Options = lacksReplicas ? options with { Mode = ReadMode.Latest } : options;
        transaction.IsReadOnly = options.ForbidsWrites;
        transaction.Enter(Stage.AwaitingTimestamp);
        _observer.OnBegin(transaction);
        if (options.ReadsThePast)
            transaction.TimestampFloor = transaction.ReadsBelow;
        return transaction;
    }

    private void Resume(Transaction transaction, in StepRequest step)
    {
        Invariant.Require(transaction.Stage == Stage.Idle, "a step began while another was running");
        transaction.Enter(Stage.Executing);
        _steps.Take(transaction, step);
    }

    /// <summary>Copies a request in and plans it. False if it was refused.</summary>
    private bool TryAccept(Transaction transaction, in CommitName name, OperationRun operations)
    {
        transaction.Commit.Name = transaction.Session.Salted(name);
        Verdict verdict = Refusal.TooManyBytes;
        if (name.Sequence == 1 && !transaction.Session.TryOpenLane())
        {
            verdict = Refusal.TooManyLanes;
        }
        else if (_transactions.TryHoldRequest(transaction, operations.Bytes.Length))
        {
            transaction.Operations.Append(operations.Bytes);
            verdict = transaction.Kind switch
            {
                TransactionKind.Batch => _batches.Plan(transaction),
                TransactionKind.Interactive => _steps.Plan(transaction),
                _ => Planner.CheckRecorder(transaction, _context),
            };
        }

        if (verdict.IsRefused)
            _responder.Refuse(transaction, verdict);
        else
            _observer.OnAccepted(transaction, operations.Bytes);
        return !verdict.IsRefused;
    }

    private void AskForTimestamp(Transaction transaction)
    {
        if (_timestamper.TryIssue(transaction, out var timestamp))
            Start(transaction, timestamp);
    }

    private void Start(Transaction transaction, Timestamp timestamp)
    {
        Invariant.Require(timestamp > transaction.TimestampFloor, "a transaction began at or below its floor");
        _transactions.Identify(transaction, timestamp);
        if (transaction.Options is { Mode: ReadMode.Replica } options)
            transaction.ViewedAt = options.At != default ? options.At : _region.Choose(timestamp, options.Staleness);
        SendRound(transaction);
    }

    /// <summary>Sends the first round that the plan calls for.</summary>
    private void SendRound(Transaction transaction)
    {
        // A batch costs its client little to send again. A longer transaction waits, in case the shard soon has another owner.
        var failsFast = !transaction.IsInteractive && !transaction.Commit.IsPlanned;
        if (failsFast && _causes.CheckRound(transaction) is { IsRefused: true } verdict)
        {
            Abort(transaction, verdict);
        }
        else if (transaction.MustReserve)
        {
            transaction.MustReserve = false;
            _dispatcher.Reserve(transaction);
        }
        else if (transaction.Kind == TransactionKind.Settle)
        {
            _committer.Settle(transaction);
        }
        else if (transaction.Commit.IsPlanned)
        {
            _committer.Commit(transaction);
        }
        else
        {
            _dispatcher.Execute(transaction);
            if (transaction.IsRoundComplete)
                OnRoundComplete(transaction);
        }
    }

    private void TakeResult(Transaction transaction, ref PerShardState state, in Result result, ReadOnlySpan<byte> results)
    {
        Invariant.Require(transaction.AwaitedResults > 0, "a shard's result was awaited but not counted");
        transaction.AwaitedResults--;
        state.AwaitsResult = false;
        if (transaction.Stage == Stage.Reserving)
            transaction.TimestampFloor = Timestamp.Max(transaction.TimestampFloor, result.AsReserved.ReadMark);
        else if (transaction.Stage == Stage.Settling)
            Committer.OnSettled(transaction, result.AsSettled.CommittedAt);
        else if (transaction.Stage == Stage.Confirming)
            state.IsProvisional = false;
        else
            TakeReads(transaction, ref state, result.AsRead, results);

        if (transaction.IsRoundComplete)
            OnRoundComplete(transaction);
    }

    private static void TakeReads(Transaction transaction, ref PerShardState state, ReadResult read, ReadOnlySpan<byte> results)
    {
        state.ResultStart = transaction.ShardResults.Length;
        transaction.ShardResults.Append(results);
        state.ResultEnd = transaction.ShardResults.Length;

        // A shard that has executed a round has turned its reservations into claims.
        state.IsReserved &= transaction.Stage != Stage.Executing;
        state.IsProvisional |= read.IsProvisional;
        transaction.Revealed = Timestamp.Max(transaction.Revealed, read.NewestVersion);
        transaction.Commit.Epoch = Math.Max(transaction.Commit.Epoch, read.Epoch);
    }

    private void OnRoundComplete(Transaction transaction)
    {
        switch (transaction.Stage)
        {
            case Stage.Reserving:
                AskForTimestamp(transaction);
                break;
            case Stage.Executing when transaction.IsBatch:
                _batches.OnReadsComplete(transaction);
                break;
            case Stage.Executing:
                _steps.OnStepComplete(transaction);
                break;
            case Stage.Committing when transaction.IsBatch:
                _batches.OnCommitComplete(transaction);
                break;
            case Stage.Committing:
                _committer.Acknowledge(transaction);
                break;
            default:
                Invariant.Require(transaction.Stage is Stage.Settling or Stage.Confirming, "this stage sends no round");
                _responder.Respond(transaction);
                break;
        }
    }

    private void OnCommitRefused(Transaction transaction, Verdict verdict)
    {
        // Unless the recorder cannot tell, the transaction has not committed, and the coordinator may abort it again.
        if (verdict.Refusal.Code() != ErrorCode.OutcomeUnknown)
            transaction.Enter(Stage.Executing);
        OnRefused(transaction, verdict);
    }

    private void OnRefused(Transaction transaction, Verdict verdict)
    {
        var isConflict = transaction.Stage != Stage.Committing && verdict.Refusal.Code() == ErrorCode.Conflict;
        if (isConflict && verdict.Refusal != Refusal.Declined)
            _observer.OnConflict(verdict.Detail);

        if (isConflict && transaction.IsBatch && !IsStopping && _batches.TryPlanRetry(transaction, verdict.Refusal))
            AskForTimestamp(transaction);
        else
            _responder.Refuse(transaction, _causes.OfShardRefusal(transaction, verdict));
    }
}
