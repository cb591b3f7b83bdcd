using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

// How memory and the runs fit together. A version goes from the index to the write buffer and on to a run (RunFeeder). Then
// memory frees what it hides (Collector), and at last perhaps the key itself (Evictor), until a read fetches it again (Loader).
//
// Reads rest on two rules. A stream has no gaps: with any version, it has every newer one of its key. So a read that finds its
// version in memory is done, and only one that runs off the bottom of a stream needs the runs. And memory has every version from
// the floor on, while no new write can land below the floor. So a blind write keeps the first rule without reading anything.
internal sealed partial class VersionStore
{
    private const int FewestTicksBetweenRuns = 10, ReportedGrain = 32 * 1024;

    private RunStore? _runs;
    private (long Live, long Gaps) _reported;
    private Timestamp _forgottenThrough;
    private long _commitsSinceTurn;
    private long _commitsAtTick;
    private long _bytesAfterDrop;
    private bool _isImporting;
    private bool _dropsRuns;
    private bool _isSealRequested;

    // Until the store is complete: the number of the last buffer that it waits for.
    private long? _completeAfter;

    public RunStore Runs => _runs!;

    public Loader Loader { get; }

    public ExpiryLoader Expiries { get; }

    /// <summary>No new write will be placed below this time. Transactions that have entries there may still commit.</summary>
    public long WritesFrom { get; private set; }

    /// <summary>Memory has every version from this time on. It is in nanoseconds, and never falls.</summary>
    public long Floor { get; private set; }

    /// <summary>The runs have every version that will ever lie below this time.</summary>
    public long StoredBelow { get; private set; }

    /// <summary>Up to here, a key may have been written or have expired, and have left no trace in memory.</summary>
    public Timestamp ForgottenThrough => Timestamp.Max(_forgottenThrough, new Timestamp(Expiries.SkippedBelow, 0));

    /// <summary>
    /// False until it has its runs, and at a replica until it has all of its primary's. Nothing may be read then.
    /// </summary>
    public bool IsComplete { get; private set; }

    /// <summary>Whether feeds have read the shard lately, from memory or from the runs.</summary>
    public bool HasFeeds { get; set; }

    public bool IsWatched => HasFeeds || Listener is not null;

    public bool IsCacheFull => _budget.IsCacheFull || LiveBytes > _settings.CacheBytes / 8 * 7;

    public bool IsCacheHalfEmpty => _budget.Live < _budget.Limit / 2 && LiveBytes < _settings.CacheBytes / 2;

    /// <summary>
    /// How many keys are present. It is exact only while all are in memory, and then counts recent deletions too.
    /// </summary>
    public long EstimatedKeys => Loader.Ranges.IsWhole ? KeyCount : Math.Max(KeyCount, Runs.Sizes.Keys);

    public long Evictions => _evictor.Evictions;

    /// <inheritdoc cref="RunFeeder.UnstoredBytes"/>
    public long UnstoredBytes => _feeder.UnstoredBytes;

    /// <inheritdoc cref="RunFeeder.IsBacklogged"/>
    public bool IsBacklogged => _feeder.IsBacklogged;

    public CollectorHold CurrentHold => new(Floor, _feeder.WrittenVersions);

    public bool MayHaveExpiredKeys => _collector.MayHaveExpired(CollectorLimit.Floor);

    private CollectorHold CollectorLimit => Loader.Hold ?? CurrentHold;

    /// <summary>Whether a read at that timestamp needs, of each key, at most its newest version below the floor.</summary>
    public bool HasAllVersionsFor(Timestamp reader) => reader.Nanoseconds >= Floor;

    /// <summary>Gives it its runs, once the log has been replayed.</summary>
    public void Attach(RunStore runs, int shardsOnNode)
    {
        _runs = runs;
        _feeder.Attach(runs, shardsOnNode);
        if (_dropsRuns)
            runs.Clear();
        TryComplete();
    }

    /// <summary>Says that the runs which it is given are those of a replica that has been emptied since.</summary>
    public void DropRuns() => _dropsRuns = true;

    /// <summary>
    /// Says whether a primary's runs are still coming. It must be new, or have been importing, when that begins.
    /// </summary>
    public void SetImporting(bool isImporting) => _isImporting = isImporting;

    /// <inheritdoc cref="RunFeeder.Import"/>
    public void Import(StoredVersion version) => _feeder.Import(version);

    public void ExpectWritesFrom(long time) => WritesFrom = Math.Max(WritesFrom, time);

    /// <summary>
    /// Keeps a replay within the memory, as far as freeing old versions can. No run is written before the replay ends, and a log
    /// of release 0.1.0 may be as large as all of its data. Each pass visits every version, so it waits for some growth.
    /// </summary>
    public void TrimReplay(long collectionPoint)
    {
        if (_runs is not null || !_budget.IsTight || LiveBytes < _bytesAfterDrop + (_bytesAfterDrop / 8))
            return;
        _feeder.DropHidden(collectionPoint);
        _bytesAfterDrop = LiveBytes;
    }

    /// <summary>Has the write buffer written now, however little it holds.</summary>
    public void SealBuffer() => _feeder.Seal();

    /// <summary>The same, at the next tick.</summary>
    public void RequestSeal() => _isSealRequested = true;

    /// <inheritdoc cref="RunFeeder.BeginRound"/>
    public void RetryBlocked() => _feeder.BeginRound();

    /// <inheritdoc cref="RunFeeder.VisitUnstored"/>
    public void VisitUnstored(VersionVisitor visit) => _feeder.VisitUnstored(visit);

    /// <summary>Caches a key's newest version below the floor, unless memory has that or an older one.</summary>
    public void Load(StoredVersion row)
    {
        var hash = _index.Hash(row.Key);
        var place = Locate(row.Key, hash, row.Timestamp);

        // While the floor trails the collection point, compaction may drop a key's newest version below the floor, and the runs
        // then give an older one. Nobody can see that, and beneath a version that has been collected, nothing would free it.
        if (place.Above is { IsNull: false, Kind: EntryKind.Version, IsQueued: false })
            return;

        for (var entry = place.Entry; !entry.IsNull; entry = _index.Older(entry))
        {
            if (entry.Kind == EntryKind.Version)
                return;
        }

        if (!place.HasStream)
            AddStream(ref place, row.Key, hash);
        var tag = Epochs.TagFor(row.Timestamp, row.Epoch);
        var version = Insert(place, row.Timestamp, EntryKind.Version, tag, row.IsDeletion, row.Value, row.ExpiresAt);
        version.Stage = VersionStage.Stored;
        _marks.OnLoaded(place.Stream, hash);
        _collector.OnLoaded(place.Stream, version, now: WritesFrom);
    }

    /// <summary>Drops a key whose one entry is this version, which the runs have.</summary>
    public void Forget(WriteStream stream, Entry version)
    {
        var hasExpired = version.ExpiresAt < Floor;
        _forgottenThrough =
            Timestamp.Max(_forgottenThrough, hasExpired ? Expiry.TimestampOf(version.ExpiresAt) : version.Timestamp);
        Remove(new Place { Stream = stream, Entry = version });
    }

    /// <param name="now">True time has passed this.</param>
    /// <param name="oldestUnresolved">No transaction below this time can commit any more.</param>
    public void Tick(long now, long oldestUnresolved, long collectionPoint)
    {
        // A small run costs a few syncs, so a quiet shard writes one only when its versions would leave memory anyway.
        var pause = FewestTicksBetweenRuns * _settings.TickInterval;
        var isUrgent = _isSealRequested || _budget.Pressure > 0 || LiveBytes > _settings.CacheBytes || Runs.IsShortOfSpace;
        if (Runs.Buffers.Given == Runs.Buffers.Written)
            _feeder.Seal(olderThan: isUrgent ? long.MaxValue : WritesFrom - Math.Max(pause, _settings.RecentHistory / 2));
        _isSealRequested = false;
        _feeder.BeginRound();

        // A feed reads from memory only above the floor, and an idle one moves its cursor only every few ticks.
        var kept = Math.Max(IsCacheFull ? 0 : HistoryToCache(), HasFeeds ? pause : 0);
        _commitsAtTick = _feeder.Commits;
        Floor = Math.Max(Floor, Math.Min(WritesFrom - kept, Math.Min(_feeder.OldestUnwritten, Expiries.FloorLimit)));
        if (IsComplete)
        {
            var unstored = Math.Min(_feeder.OldestUnwritten, _feeder.OldestBlocked);
            StoredBelow = Math.Max(StoredBelow, Math.Min(unstored, Math.Min(WritesFrom, oldestUnresolved)));
            Runs.Limits = new DropLimits(Math.Min(collectionPoint, WritesFrom), StoredBelow);
            Expiries.Tick(now);
        }

        Loader.Tick();
        _warmer.Tick();
        _evictor.Tick();
        Deleted.Tick(Floor);
        Changes?.ForgetBelow(Floor);
        ReportMemory(grain: 1);
    }

    /// <param name="durableBelow">Every commit below this time is durable.</param>
    public bool HasVersionsToStore(long durableBelow) => _feeder.HasWork(Math.Min(WritesFrom, durableBelow));

    /// <inheritdoc cref="HasVersionsToStore"/>
    public bool HasMemoryToReclaim(long durableBelow) =>
        HasVersionsToStore(durableBelow) || _collector.HasWork(CollectorLimit) || _evictor.HasWork
        || (_compactor.HasWork && !MayHaveExpiredKeys);

    /// <summary>
    /// Moves versions on towards the disk and out of memory, and then compacts what is left. Each stage visits a slice of them,
    /// and more if that many have committed since the last turn.
    /// </summary>
    /// <inheritdoc cref="HasVersionsToStore"/>
    public void Reclaim(long durableBelow)
    {
        (var commits, _commitsSinceTurn) = (_commitsSinceTurn, 0);
        var slice = _settings.Slice;
        _feeder.Advance(Math.Min(WritesFrom, durableBelow), slice + (2 * commits));
        _feeder.CountWritten();
        Runs.Expect(_feeder.UnsealedBytes);
        _collector.Collect(CollectorLimit, slice, commits);
        if (_evictor.HasWork)
            _evictor.Advance(now: WritesFrom, slice + (2 * commits));

        TryComplete();
        Loader.Poll();
        _warmer.Poll();
        ReportMemory(ReportedGrain);
        if (_collector.HasWork(CollectorLimit) || MayHaveExpiredKeys)
            return;

        _compactor.Consider(WritesFrom, KeyCount, hasHistory: CollectionBacklog > 0 || IsCacheFull);
        _compactor.Advance(slice);
    }

    /// <summary>How far back memory keeps versions. A feed that falls behind is worth the longer time.</summary>
    private long HistoryToCache()
    {
        var ticks = _settings.RecentVersions / Math.Max(1, _feeder.Commits - _commitsAtTick);
        return HasFeeds ? _settings.RecentHistory : Math.Min(_settings.RecentHistory, ticks * _settings.TickInterval);
    }

    /// <summary>Once all that has been imported is written, starts from the runs with nothing of them in memory.</summary>
    private void TryComplete()
    {
        if (IsComplete || _isImporting)
            return;
        if (_completeAfter is null)
            _feeder.Seal();
        if (Runs.Buffers.Written < (_completeAfter ??= Runs.Buffers.Given))
            return;

        var runs = Runs.Current;
        (IsComplete, Floor) = (true, Math.Max(Floor, Math.Max(runs.Newest + 1, runs.CollectedBelow)));

        // Compaction may have dropped deletions that were newer than all that is left.
        _forgottenThrough = Timestamp.Max(_forgottenThrough, new Timestamp(runs.CollectedBelow, 0));
        if (runs.Runs.Length == 0)
        {
            Loader.Ranges.Add(from: default, to: default, scannedAt: 0);
            return;
        }

        _forgottenThrough = Timestamp.Max(_forgottenThrough, new Timestamp(runs.Newest + 1, 0));
        NewestCommit = Timestamp.Max(NewestCommit, _forgottenThrough);
        Expiries.StartFrom(runs);
        Expiries.SkipBelowFloor();
    }

    /// <summary>All cores share the budget, so it hears only of changes of some size.</summary>
    private void ReportMemory(int grain)
    {
        var (live, gaps) = (_index.LiveBytes - _reported.Live, _index.GapBytes - _reported.Gaps);
        if (Math.Abs(live) + Math.Abs(gaps) < grain)
            return;
        _budget.CountCaches(0, live, gaps);
        _reported = (_index.LiveBytes, _index.GapBytes);
    }
}
