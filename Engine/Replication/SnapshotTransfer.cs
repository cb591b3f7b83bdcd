using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// A snapshot that is written to a replica instead of a disk, no faster than the replica takes it. Once the replica has its
/// head, the log is shipped beside it, so the primary need keep none of the log for it, however long the keys take.
/// </summary>
internal sealed class SnapshotTransfer : ICheckpointWriter, IDisposable
{
    private readonly Shard _shard;
    private readonly Snapshot _snapshot;
    private readonly EngineSettings _settings;

    public SnapshotTransfer(long id, Shard shard, CoreContext context)
    {
        (Id, _shard) = (id, shard);
        Base = shard.Log.End;
        _settings = context.Settings;
        LogTail = new LogTail(_settings, context.Budget.LogTails);
        _snapshot = new Snapshot(shard, this, context, hasNames: false);
        HeadEnd = LogTail.End;
    }

    public long Id { get; }

    /// <summary>
    /// The log position that the snapshot stands for. Nothing of it is sent until the log is durable up to here, so a fenced
    /// owner passes nothing on.
    /// </summary>
    public long Base { get; }

    /// <summary>Where the unresolved transactions end, and the keys begin.</summary>
    public long HeadEnd { get; }

    /// <summary>The position at which the replica is stuck. It takes the transfer only if it still is.</summary>
    public long Replaces { get; set; } = Follow.Nowhere;

    public LogTail LogTail { get; }

    public SendWindow Window { get; } = new();

    public bool IsFinished { get; private set; }

    public bool IsHeadTaken => Window.Taken >= HeadEnd;

    public bool HasRoom => LogTail.End - Window.Taken < Math.Min(_settings.ShippingWindowBytes, LogTail.MostBytes);

    /// <summary>The keys wait while any version that they could include may still be lost.</summary>
    public bool HasWork => !IsFinished && HasRoom && _shard.OldestProvisional >= _snapshot.Before;

    public bool IsAbandoned => false;

    public Span<byte> Append(int length)
    {
        Invariant.Require(!IsFinished, "a snapshot went on after its last shipment");
        return LogTail.Append(length);
    }

    public void Finish() => IsFinished = true;

    public void Poll()
    {
        LogTail.DropBefore(Window.Taken);
        if (HasWork)
            _snapshot.WriteSlice();
    }

    public void Dispose()
    {
        _snapshot.Dispose();
        LogTail.Dispose();
    }
}
