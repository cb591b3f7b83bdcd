using System.Diagnostics.CodeAnalysis;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>The state of one copy of a shard: its versions, its unresolved transactions, and what it has decided.</summary>
/// <remarks>
/// <para>
/// A shard sends nothing and logs nothing. A <see cref="ShardCopy"/> serves it, on one core, so nothing is locked. A
/// <see cref="Primary"/> hands each message to the <see cref="Reader"/>, the <see cref="Writer"/>, the <see cref="Finalizer"/> or
/// the <see cref="Recorder"/>. These decide what may happen, and have the <see cref="Journal"/> log it. A <see cref="Replica"/>
/// decides nothing, and takes its primary's records.
/// </para>
/// <para>
/// All of them change the shard through the operations in Shard.Changes.cs, where each kind of record has one <c>Apply</c>. A
/// primary calls it with the record that it logs. At recovery and at a replica, the <see cref="LogReplayer"/> calls it with the
/// record that it has decoded. So the three cannot come to differ about what a record means.
/// </para>
/// <para>
/// Transactions are ordered by their timestamps. A read waits for any older intent and leaves a mark, and a write beneath a mark
/// is refused. Together these make each read return the newest write below its timestamp that ever commits.
/// </para>
/// <para>
/// A commit's writes become versions as soon as its record is with this shard's log, so the next transaction on a hot key does
/// not wait for the flush. Until that ends they are provisional, and <see cref="Answers"/> keeps them from clients. They never
/// need to be undone: if the log loses them, this copy of the shard is lost with it.
/// </para>
/// </remarks>
internal sealed partial class Shard : IDisposable
{
    private readonly EngineSettings _settings;
    private readonly MemoryBudget _budget;
    private readonly Names _names;
    private Participants _participants;
    private PastCommits _pastCommits;
    private ProvisionalCommits _provisional = new();
    private IShardLog? _log;

    // Of the core that serves it, once one does.
    private IClock? _clock;
    private int _core;

    private Shard(int id, ShardRole role, EngineSettings settings, MemoryBudget budget, ulong hashSeed)
    {
        (Id, Role, _settings, _budget, HashSeed) = ((ushort)id, role, settings, budget, hashSeed);
        _names = new Names(settings);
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

    public VersionStore Versions { get; private set; }

    public ParkedReads ParkedReads { get; private set; }

    public Decisions Decisions { get; private set; }

    public Participants.ReadOnly Participants => new(_participants);

    public PastCommits.ReadOnly PastCommits => new(_pastCommits);

    public Names.ReadOnly Names => new(_names);

    public Cuts Cuts { get; private set; }

    public Watermarks Watermarks { get; private set; }

    /// <summary>The last horizon that was handed to the log, in nanoseconds. It may not be durable yet.</summary>
    public long Horizon { get; private set; }

    /// <summary>Every transaction that this copy has ever acted on lies below this time, in nanoseconds.</summary>
    public long Served { get; private set; }

    /// <summary>The most that its keys and versions have taken since <see cref="ResetMostLiveBytes"/>.</summary>
    public long MostLiveBytes { get; private set; }

    /// <summary>
    /// A clock that starts above this, in nanoseconds, is later than everything that the shard has served or promised.
    /// </summary>
    public long HighestTime => Math.Max(Versions.MarkFloor.Nanoseconds, Watermarks.LowWater);

    /// <summary>No record that is still to be logged writes below this time, in nanoseconds.</summary>
    public long OldestUnresolved
    {
        get
        {
            var oldest = Follower?.WritesFrom ?? Watermarks.LowWater;
            foreach (var participant in _participants)
                oldest = Math.Min(oldest, participant.Transaction.Nanoseconds);
            return oldest;
        }
    }

    /// <inheritdoc cref="ProvisionalCommits.Oldest"/>
    public long OldestProvisional => _provisional.Oldest;

    public bool HasMemoryToReclaim => Versions.HasMemoryToReclaim(CollectsBelow);

    public bool MayHaveExpiredKeys => Versions.MayHaveExpiredKeys(CollectsBelow);

    public ShardStatus Status => new(
        Id, _core, Versions.KeyCount, Versions.EntryCount, _participants.Count, Log.Flushes, Log.DiskBytes,
        Log.Room switch { DiskRoom.Enough => "enough", DiskRoom.Reserve => "short", _ => "none" },
        Role == ShardRole.Replica ? "replica" : "primary",
        Lag / (double)Duration.Millisecond);

    /// <summary>The age of the last epoch that a replica has whole. Null for a primary, and until it has one.</summary>
    public long? Lag => Follower?.IsWhole == true && Cuts.Whole > 0 ? _clock?.Now.Earliest - Cuts.Whole : null;

    /// <summary>A provisional deletion must stay, or a reader would find its key absent and not know to wait.</summary>
    private long CollectsBelow => Math.Min(Watermarks.CollectionPoint, OldestProvisional);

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

            var replayer = new LogReplayer(shard, settings);
            shard.EndRecovery(openLog(replayer), replayer);
            return shard;
        }
        catch
        {
            shard.Dispose();
            throw;
        }
    }

    /// <summary>Rebuilds all of a lone node's shards together, since one pass over their common log feeds them all.</summary>
    public static Shard[] RecoverAll(
        IEnumerable<ulong> hashSeeds, EngineSettings settings, MemoryBudget budget,
        Func<IReadOnlyList<IRecordSink>, IReadOnlyList<IShardLog>> openLogs)
    {
        Shard[] shards = [.. hashSeeds.Select((seed, id) => new Shard(id, ShardRole.Sole, settings, budget, seed))];
        try
        {
            var replayers = Array.ConvertAll(shards, shard => new LogReplayer(shard, settings));
            var logs = openLogs(replayers);
            foreach (var shard in shards)
                shard.EndRecovery(logs[shard.Id], replayers[shard.Id]);
            return shards;
        }
        catch
        {
            Array.ForEach(shards, shard => shard.Dispose());
            throw;
        }
    }

    public bool IsBelowLowWater(Timestamp transaction) => transaction.Nanoseconds < Watermarks.LowWater;

    /// <summary>Whether a version with this timestamp or an older one may still be lost.</summary>
    public bool IsProvisional(Timestamp newest) => newest.Nanoseconds >= OldestProvisional;

    /// <summary>A core begins to serve it. From now on long work is done in slices, since others need the loop too.</summary>
    public void OnAdopted(int coreIndex, IClock clock)
    {
        Invariant.Require(_clock is null, "a shard was adopted twice");
        (_core, _clock) = (coreIndex, clock);
        _participants.ResolvesInSlices = true;
    }

    /// <inheritdoc cref="VersionStore.Reclaim"/>
    public void Reclaim(int keys)
    {
        MostLiveBytes = Math.Max(MostLiveBytes, Versions.LiveBytes);
        Versions.Reclaim(CollectsBelow, keys);
    }

    public void ResetMostLiveBytes() => MostLiveBytes = Versions.LiveBytes;

    public void Tick()
    {
        Versions.Tick(Watermarks.CollectionPoint);
        if (Invariant.IsParanoid)
            _participants.CheckInvariants();
    }

    /// <summary>Empties a replica, for a snapshot to fill. Whoever holds any of its parts must fetch them anew.</summary>
    public void Clear()
    {
        Invariant.Require(Role == ShardRole.Replica, "a primary was emptied");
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

    private void EndRecovery(IShardLog log, LogReplayer replayer)
    {
        _log = log;
        StartAboveHorizon();
        replayer.Finish();
    }

    /// <summary>Earlier owners' read marks are lost, but all lay below their horizon, which therefore stands for them.</summary>
    private void StartAboveHorizon()
    {
        Served = Horizon = Math.Max(Horizon, Log.Note);
        Versions.StartMarksAt(new Timestamp(Horizon, 0));
    }

    [MemberNotNull(nameof(Versions), nameof(ParkedReads), nameof(Decisions), nameof(_participants), nameof(_pastCommits))]
    private void MakeEmpty()
    {
        Versions = new VersionStore(_settings, _budget, HashSeed);
        ParkedReads = new ParkedReads(_settings, _budget);
        _participants = new Participants(Versions, ParkedReads, _settings, _budget) { ResolvesInSlices = _clock is not null };
        Decisions = new Decisions(_budget);
        (_pastCommits, Cuts, Watermarks) = (new PastCommits(_settings), default, default);
    }

    private void DisposeData()
    {
        Decisions.Dispose();
        _participants.Dispose();
        ParkedReads.Dispose();
        Versions.Dispose();
    }
}
