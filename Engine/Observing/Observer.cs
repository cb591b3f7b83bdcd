using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Counts and times what one core's coordinator does, for the status page, metrics and traces.
/// <para>
/// The coordinator calls it as each transaction begins, conflicts and ends. Nothing that the engine decides depends on it. It
/// keeps all in fixed memory, samples keys ever more thinly as the load grows, and allocates only when a report is asked for.
/// </para>
/// </summary>
internal sealed class Observer(IClock clock, ITracer? tracer)
{
    private const long Unread = long.MinValue;

    /// <summary>Only so many keys of a request are counted. One with more is a bulk load, which has no hot key.</summary>
    private const int MostOperationsSampled = 64;

    private readonly long[] _errors = new long[byte.MaxValue + 1];
    private long _turnTime = Unread;

    public long Begun { get; private set; }

    public long Conflicts { get; private set; }

    /// <summary>From the request that asks for a commit to its reply.</summary>
    public LatencyHistogram CommitLatency { get; } = new();

    public HotKeys UsedKeys { get; } = new();

    public HotKeys ConflictKeys { get; } = new();

    /// <summary>All the transactions of a turn share a clock read, so a time may be off by a part of one turn.</summary>
    public long Now => _turnTime == Unread ? _turnTime = clock.Elapsed : _turnTime;

    public bool IsTracing => tracer is { IsOn: true };

    /// <summary>Notes the first key that a transaction holds, before its answered step is forgotten.</summary>
    public static void OnStepDone(Transaction transaction)
    {
        if (transaction.Interactive.HasHeldKey || transaction.WrittenBytes + transaction.Interactive.ClaimedBytes == 0)
            return;

        foreach (ref var planned in transaction.Plan.AsSpan())
        {
            if (WriteKinds.IsWrite(planned.Kind) || planned.Kind is OperationKind.DeleteRange or OperationKind.GetForUpdate)
            {
                transaction.HeldKey.Value.Set(transaction.OperationAt(planned.Offset).Key);
                transaction.Interactive.HasHeldKey = true;
                return;
            }
        }
    }

    public long ErrorsWith(ErrorCode code) => _errors[(byte)code];

    public void OnPoll(long elapsed) => _turnTime = elapsed;

    public void OnEndOfTurn() => _turnTime = Unread;

    public void OnTick(long uptime)
    {
        UsedKeys.Tick(uptime);
        ConflictKeys.Tick(uptime);
    }

    public void OnBegin(Transaction transaction)
    {
        Begun++;
        transaction.BeganAt = Now;
        if (IsTracing)
            (transaction.Timeline ??= new Timeline(clock, tracer!)).Start();
    }

    public void OnPointRead(ReadOnlySpan<byte> operation)
    {
        Begun++;
        if (UsedKeys.Sample() is var weight and > 0)
            CountKeys(operation, weight);
    }

    /// <param name="operations">The request's operations, which the planner has checked.</param>
    public void OnAccepted(Transaction transaction, ReadOnlySpan<byte> operations)
    {
        transaction.AcceptedAt = Now;
        if (UsedKeys.Sample() is var weight and > 0)
            CountKeys(operations, weight);
    }

    public void OnConflict(ReadOnlySpan<byte> key)
    {
        Conflicts++;
        if (!key.IsEmpty && ConflictKeys.Sample() is var weight and > 0)
            ConflictKeys.Count(key, weight);
    }

    public void OnError(Refusal refusal)
    {
        if (refusal != Refusal.RolledBack)
            _errors[(byte)refusal.Code()]++;
    }

    /// <summary>A transaction's last reply has been sent.</summary>
    public void OnDone(Transaction transaction)
    {
        if (transaction.Commit.Outcome == CommitOutcome.Committed)
            CommitLatency.Add(Now - transaction.AcceptedAt);
        transaction.Timeline?.End(transaction, Refusal.None);
    }

    private void CountKeys(ReadOnlySpan<byte> operations, int weight)
    {
        var count = 0;
        foreach (var operation in new Operations(operations))
        {
            if (++count > MostOperationsSampled)
                return;
            if (operation.Kind is not (OperationKind.Else or OperationKind.Scan or OperationKind.Reserve
                or OperationKind.ReserveRange or OperationKind.DeleteRange))
            {
                UsedKeys.Count(operation.Key, weight);
            }
        }
    }
}
