using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

internal enum WaiterKind : byte
{
    Horizon,
    Intents,
    Commit,
    Finalization,
    Abort,
    Settlement,
    Cut,
}

/// <summary>Something to be said or done once all that has been logged so far is durable.</summary>
internal readonly record struct DurabilityWaiter(WaiterKind Kind, Timestamp Transaction)
{
    public ushort Recorder { get; init; }

    public ReturnAddress ReplyTo { get; init; }

    public Timestamp Answer { get; init; }

    public long Epoch { get; init; }
}

/// <summary>A shard's log, and those who wait for it. It asks for a flush only when somebody is in a hurry.</summary>
internal sealed class Journal(Shard shard)
{
    private readonly IShardLog _log = shard.Log;
    private readonly LogTail? _tail = shard.Tail;
    private readonly RecordWriter _records = new(shard.Tail is { } tail ? tail.Append : shard.Log.Append);
    private readonly Queue<(long Position, DurabilityWaiter DurabilityWaiter)> _waiting = new();
    private long _wantedThrough;

    public bool IsAllDurable => IsDurable(_log.End);

    public bool IsAwaited => !IsDurable(_wantedThrough);

    public bool IsDurable(long position) => position <= _log.Durable;

    /// <summary>Writes are pipelined: they head for the disk at once, so that the commit finds them there.</summary>
    public void LogIntents(Participant participant, ReadOnlySpan<byte> writes)
    {
        _records.Intents(participant, writes);
        participant.IsLogged = true;
        participant.LoggedThrough = Enter();
        RequestFlush();
    }

    public void LogCommit(Decision decision, ReadOnlySpan<byte> writes)
    {
        _records.Commit(decision, writes);
        Enter();
    }

    public void LogOutcome(RecordKind kind, Timestamp transaction, long epoch)
    {
        _records.Outcome(kind, transaction, epoch);
        Enter();
    }

    /// <summary>Returns the position after the record.</summary>
    public long LogAborted(Timestamp transaction)
    {
        _records.Aborted(transaction);
        return Enter();
    }

    public void LogAnswer(in CommitName name, Timestamp committedAt)
    {
        _records.Answer(name, committedAt);
        Enter();
    }

    public void LogHorizon(long horizon, Watermarks watermarks)
    {
        _records.Horizon(horizon, watermarks, settled: shard.OldestUnresolved);
        Enter();
    }

    public void LogCut(Cuts cuts, Watermarks watermarks)
    {
        _records.Cut(cuts, watermarks);
        Enter();
    }

    public void LogShipment(in ShipmentRecord shipment, ReadOnlySpan<byte> packed) => _records.Shipment(shipment, packed);

    public void Await(in DurabilityWaiter waiter)
    {
        AwaitAtLeisure(waiter);
        RequestFlush();
    }

    /// <summary>Waits for whichever flush comes next, without asking for one.</summary>
    public void AwaitAtLeisure(in DurabilityWaiter waiter) => _waiting.Enqueue((_log.End, waiter));

    public void RequestFlush() => _wantedThrough = _log.End;

    public void Flush()
    {
        if (IsAwaited)
            _log.Flush();
    }

    public bool TryTakeReached(out DurabilityWaiter waiter)
    {
        var isReached = _waiting.TryPeek(out var next) && IsDurable(next.Position);
        waiter = isReached ? _waiting.Dequeue().DurabilityWaiter : default;
        return isReached;
    }

    /// <summary>A primary with replicas writes each record on its tail, from where it is copied into the log here.</summary>
    private long Enter()
    {
        if (_tail is not null)
            _tail.LastRecord.CopyTo(_log.Append(_tail.LastRecord.Length));
        return _log.End;
    }
}
