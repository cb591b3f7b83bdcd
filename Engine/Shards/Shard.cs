using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>A shard's state: what its log rebuilds, and what its <see cref="Owner"/> then works on.</summary>
internal sealed class Shard : IDisposable
{
    private IShardLog? _log;

    private Shard(int id, ShardRole role, EngineSettings settings, MemoryBudget budget, ulong hashSeed)
    {
        Id = (ushort)id;
        Role = role;
        Streams = new WriteStreams(settings, budget, hashSeed);
        Collector = new Collector(Streams, settings, budget);
        ParkedReads = new ParkedReads(settings, budget);
        Participants = new Participants(Streams, Collector, ParkedReads, settings, budget);
        Decisions = new Decisions(budget);
        Names = new Names(settings);
    }

    public ushort Id { get; }

    public ShardRole Role { get; }

    public IShardLog Log => _log!;

    public WriteStreams Streams { get; }

    public Collector Collector { get; }

    public ParkedReads ParkedReads { get; }

    public Participants Participants { get; }

    public Decisions Decisions { get; }

    public Names Names { get; }

    public Watermarks Watermarks { get; private set; }

    /// <summary>The index of the core that serves it, once one does.</summary>
    public int Core { get; set; }

    /// <summary>
    /// A clock that starts above this, in nanoseconds, is later than everything that the shard has served or promised.
    /// </summary>
    public long HighestTime => Math.Max(Streams.Marks.Floor.Nanoseconds, Watermarks.LowWater);

    public ShardStatus Status => new(
        Id, Core, Streams.Index.KeyCount, Streams.Index.EntryCount, Participants.Count, Log.Flushes, Log.DiskBytes,
        Log.Room switch { DiskRoom.Enough => "enough", DiskRoom.Reserve => "short", _ => "none" });

    /// <summary>Rebuilds a shard from the records that <paramref name="openLog"/> replays. Any thread may do so.</summary>
    public static Shard Recover(
        int id, ShardRole role, EngineSettings settings, MemoryBudget budget, Func<IRecordSink, IShardLog> openLog, ulong hashSeed)
    {
        var shard = new Shard(id, role, settings, budget, hashSeed);
        try
        {
            var recovery = new Recovery(shard, settings);
            shard._log = openLog(recovery);
            recovery.Finish();
            return shard;
        }
        catch
        {
            shard.Dispose();
            throw;
        }
    }

    public void Raise(Watermarks watermarks) => Watermarks = Watermarks.RaisedTo(watermarks);

    public bool IsBelowLowWater(Timestamp transaction) => transaction.Nanoseconds < Watermarks.LowWater;

    public void Dispose()
    {
        _log?.Dispose();
        Decisions.Dispose();
        Participants.Dispose();
        ParkedReads.Dispose();
        Collector.Dispose();
        Streams.Dispose();
    }
}
