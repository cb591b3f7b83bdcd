using System.Diagnostics.CodeAnalysis;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>One copy of a shard: what its log rebuilds, and what its <see cref="ShardCopy"/> then works on.</summary>
internal sealed class Shard : IDisposable
{
    private readonly EngineSettings _settings;
    private readonly MemoryBudget _budget;
    private IShardLog? _log;

    private Shard(int id, ShardRole role, EngineSettings settings, MemoryBudget budget, ulong hashSeed)
    {
        (Id, Role, _settings, _budget, HashSeed) = ((ushort)id, role, settings, budget, hashSeed);
        Names = new Names(settings);
        MakeEmpty();
        Tail = role == ShardRole.Primary ? new LogTail(settings, budget.LogTails) : null;
        Follower = role == ShardRole.Replica ? new Follower(this, settings, budget) : null;
    }

    public ushort Id { get; }

    public ShardRole Role { get; }

    /// <summary>Drawn at random each time that a copy is rebuilt.</summary>
    public ulong HashSeed { get; }

    public IShardLog Log => _log!;

    /// <summary>The end of the log, for a primary with replicas to ship from.</summary>
    public LogTail? Tail { get; }

    /// <summary>Only a replica has one.</summary>
    public Follower? Follower { get; }

    public WriteStreams Streams { get; private set; }

    public Collector Collector { get; private set; }

    public Compactor Compactor { get; private set; }

    public ParkedReads ParkedReads { get; private set; }

    public Participants Participants { get; private set; }

    public Decisions Decisions { get; private set; }

    public PastCommits PastCommits { get; private set; }

    public Cuts Cuts { get; private set; }

    public Names Names { get; }

    public Watermarks Watermarks { get; private set; }

    /// <summary>The last one handed to the log.</summary>
    public long Horizon { get; set; }

    /// <summary>Every transaction that this copy has ever acted on lies below it.</summary>
    public long Served { get; set; }

    /// <summary>The most that its keys and versions have taken since its last checkpoint began.</summary>
    public long MostLiveBytes { get; set; }

    /// <summary>The index of the core that serves it, once one does.</summary>
    public int Core { get; set; }

    /// <summary>That core's.</summary>
    public IClock? Clock { get; set; }

    /// <summary>
    /// A clock that starts above this, in nanoseconds, is later than everything that the shard has served or promised.
    /// </summary>
    public long HighestTime => Math.Max(Streams.Marks.Floor.Nanoseconds, Watermarks.LowWater);

    /// <summary>No record that is still to be logged writes below it, in nanoseconds.</summary>
    public long OldestUnresolved
    {
        get
        {
            var oldest = Follower?.WritesFrom ?? Watermarks.LowWater;
            foreach (var participant in Participants)
                oldest = Math.Min(oldest, participant.Transaction.Nanoseconds);
            return oldest;
        }
    }

    public bool HasMemoryToReclaim => Compactor.HasWork || Collector.HasWork(Watermarks.CollectionPoint);

    public ShardStatus Status => new(
        Id, Core, Streams.Index.KeyCount, Streams.Index.EntryCount, Participants.Count, Log.Flushes, Log.DiskBytes,
        Log.Room switch { DiskRoom.Enough => "enough", DiskRoom.Reserve => "short", _ => "none" },
        Role == ShardRole.Replica ? "replica" : "primary",
        Lag / (double)Duration.Millisecond);

    /// <summary>The age of the last epoch that a replica has whole. Null for a primary, and until it has one.</summary>
    public long? Lag => Follower?.IsWhole == true && Cuts.Whole > 0 ? Clock?.Now.Earliest - Cuts.Whole : null;

    /// <summary>Rebuilds a shard from the records that <paramref name="openLog"/> replays. Any thread may do so.</summary>
    public static Shard Recover(
        int id, ShardRole role, EngineSettings settings, MemoryBudget budget, Func<IRecordSink, IShardLog> openLog,
        ulong hashSeed)
    {
        var shard = new Shard(id, role, settings, budget, hashSeed);
        try
        {
            if (shard.Follower is { } follower)
            {
                shard._log = openLog(follower);
                follower.GoLive();
                return shard;
            }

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

    /// <summary>Frees what no reader can see any more, and then compacts what is left. It visits about so many keys.</summary>
    public void Reclaim(int keys)
    {
        var (index, collectionPoint) = (Streams.Index, Watermarks.CollectionPoint);
        MostLiveBytes = Math.Max(MostLiveBytes, index.LiveBytes);
        Collector.Collect(collectionPoint, keys);
        if (Collector.HasWork(collectionPoint))
            return;
        Compactor.Consider(collectionPoint, index.KeyCount, hasHistory: Collector.Backlog > 0);
        Compactor.Advance(keys);
    }

    public bool IsBelowLowWater(Timestamp transaction) => transaction.Nanoseconds < Watermarks.LowWater;

    /// <summary>Drops a commit that every participant has finalized, but for what replicas may still ask.</summary>
    public void Forget(Decision decision, long finalizedIn)
    {
        foreach (var participant in decision.Participants)
            PastCommits.Add(new PastCommitRecord(decision.Transaction, participant, decision.Epoch, finalizedIn));
        Decisions.Remove(decision);
    }

    /// <summary>Empties a replica, for a seed to fill. Whoever holds any of its parts must fetch them anew.</summary>
    public void Clear()
    {
        DisposeData();
        MakeEmpty();
    }

    public void Dispose()
    {
        _log?.Dispose();
        Tail?.Dispose();
        Follower?.Dispose();
        DisposeData();
    }

    [MemberNotNull(nameof(Streams), nameof(Collector), nameof(Compactor), nameof(ParkedReads), nameof(Participants))]
    [MemberNotNull(nameof(Decisions), nameof(PastCommits), nameof(Cuts))]
    private void MakeEmpty()
    {
        Streams = new WriteStreams(_settings, _budget, HashSeed);
        Collector = new Collector(Streams, _settings, _budget);
        Compactor = new Compactor(Streams.Index.Compaction, _settings, _budget);
        ParkedReads = new ParkedReads(_settings, _budget);
        Participants = new Participants(Streams, Collector, ParkedReads, _settings, _budget)
        {
            ResolvesInSlices = Clock is not null,
        };
        Decisions = new Decisions(_budget);
        (PastCommits, Cuts, Watermarks) = (new PastCommits(_settings), new Cuts(), default);
    }

    private void DisposeData()
    {
        Decisions.Dispose();
        Participants.Dispose();
        ParkedReads.Dispose();
        Collector.Dispose();
        Streams.Dispose();
    }
}
