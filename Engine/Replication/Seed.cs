using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// A checkpoint that is written to a replica instead of a disk, no faster than the replica takes it. Once the replica has its
/// head, the log is shipped beside it, so the primary need keep none of the log for it, however long the keys take.
/// </summary>
internal sealed class Seed : ICheckpointWriter, IDisposable
{
    private readonly Snapshot _snapshot;
    private readonly EngineSettings _settings;

    public Seed(long id, Shard shard, CoreContext context)
    {
        Id = id;
        Base = shard.Log.End;
        _settings = context.Settings;
        LogTail = new LogTail(_settings, context.Budget.LogTails);
        _snapshot = new Snapshot(shard, this, context, hasNames: false);
        HeadEnd = LogTail.End;
    }

    public long Id { get; }

    /// <summary>Nothing of it leaves until the log is durable up to here, so a fenced owner passes nothing on.</summary>
    public long Base { get; }

    public long HeadEnd { get; }

    public long Replaces { get; set; } = Follow.Nowhere;

    public LogTail LogTail { get; }

    public Window Window { get; } = new();

    public bool IsFinished { get; private set; }

    public bool IsHeadTaken => Window.Taken >= HeadEnd;

    public bool HasRoom => LogTail.End - Window.Taken < Math.Min(_settings.ShippingWindowBytes, LogTail.MostBytes);

    public bool HasWork => !IsFinished && HasRoom;

    public bool IsAbandoned => false;

    public Span<byte> Append(int length) => LogTail.Append(length);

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
