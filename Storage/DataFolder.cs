using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// A lone node's data, held by one process at a time. Starting takes two steps: <see cref="Open"/>, and <see cref="OpenLogs"/>.
/// An existing folder is not changed before all of it has been read, so a node that finds damage leaves it as it was. Each step
/// blocks, and fails with a <see cref="StorageException"/>.
/// </summary>
internal sealed class DataFolder : IDisposable
{
    private readonly StoreFolder _top;
    private readonly string _path;
    private readonly MirroredFile<StoreManifest> _manifest;
    private readonly LogSettings _settings;
    private readonly uint _cores;
    private readonly List<CommonShardLog> _shards = [];
    private readonly List<Finding> _repairs = [];
    private CommonLog? _log;

    private DataFolder(StoreFolder top, int cores, LogSettings settings)
    {
        (_top, _path, _cores) = (top, top.Location, (uint)cores);
        _manifest = top.ReadManifest(_repairs);
        _settings = settings.FittedTo(_manifest.Value.BlockBytes);
        if (FirstIssuer > uint.MaxValue - _cores)
            throw new StorageException($"{_path} has run out of issuer numbers. Restore a backup into a new folder.");
    }

    public IStoreFolder Top => _top;

    public int ShardCount => _manifest.Value.ShardCount;

    public ulong StoreId => _manifest.Value.StoreId;

    /// <summary>
    /// Core N is issuer <c>FirstIssuer + N</c>. Once <see cref="OpenLogs"/> returns, no later opening gets those numbers.
    /// </summary>
    public uint FirstIssuer => _manifest.Value.NextIssuer;

    /// <summary>
    /// Damage that was made good from other files, for the operator to hear of. It is complete once the logs are open.
    /// </summary>
    public IReadOnlyList<Finding> Repairs => _repairs;

    /// <summary>Whether the folder was found in format version 1. <see cref="OpenLogs"/> upgrades it.</summary>
    public bool WasVersion1 => _manifest.Version == 1;

    /// <summary>Where each core hands in its shards' records, once the logs are open.</summary>
    public IReadOnlyList<CoreLog> Cores => _log!.Cores;

    /// <summary>Locks the folder and reads its manifest. If it is missing or empty, a store is created in it first.</summary>
    public static DataFolder Open(IDisk disk, string path, int shardsIfNew, int cores, ulong storeIdIfNew, LogSettings settings)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(shardsIfNew);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(shardsIfNew, Limits.Shards);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(cores);
        if (path.Length == 0)
            throw new StorageException("The data folder's path is empty.");

        settings = settings.FittedTo(settings.BlockBytes);
        return Explained(path, () =>
        {
            var manifestIfNew = new StoreManifest(1, storeIdIfNew, shardsIfNew, settings.BlockBytes, NextIssuer: 1);
            disk.CreateFolder(path);
            var top = new StoreFolder(disk.OpenFolder(path), path);
            try
            {
                top.LockOrCreate(manifestIfNew, settings);
                return new DataFolder(top, cores, settings);
            }
            catch
            {
                top.Dispose();
                throw;
            }
        });
    }

    /// <summary>
    /// Feeds each shard's records to its sink, takes the issuer numbers, drops a torn tail, and returns each shard's log. Only an
    /// upgrade needs free space. The logs' own threads start here and take on the caller's CPU affinity, so call it from a thread
    /// that is not pinned. If it throws, the sinks may have had only a part.
    /// </summary>
    /// <param name="coreOf">Gives the core that will serve a shard.</param>
    /// <param name="wakerOf">
    /// Gives what asks a core for a <see cref="IShardLog.Poll"/> soon. Until the folder is disposed that is called from any
    /// thread, the loop's own included, so it must not poll by itself.
    /// </param>
    /// <param name="threads">How many shards may be fed at once. With 1, only the caller's thread is used.</param>
    /// <param name="progress">Called from any thread with the bytes read so far, and the bytes in all. It may throw.</param>
    public IReadOnlyList<IShardLog> OpenLogs(
        IReadOnlyList<IRecordSink> sinks, Func<int, int> coreOf, Func<int, Action> wakerOf, MemoryBudget budget, int threads = 1,
        Action<long, long>? progress = null)
    {
        if (_log is not null || sinks.Count != ShardCount)
            throw new InvalidOperationException("A data folder's logs are opened once, with a sink for each shard.");

        return Explained(_path, () =>
        {
            var recovery = new FolderRecovery(_top, _manifest, _settings, budget, _repairs);
            var (log, shards) = recovery.Recover(sinks, threads, progress);
            log ??= recovery.Replay(CreateCommonLog(recovery.FolderOf(ShardFolder.CommonLog), budget), shards, sinks, threads);
            _log = new CommonLog(log, ShardCount, Enumerable.Range(0, (int)_cores).Select(wakerOf), budget);
            foreach (var shard in shards)
            {
                var core = _log.Cores[coreOf(shard.Folder.Shard)];
                _shards.Add(new CommonShardLog(_log, core, shard, log.BytesAfter(shard.ReplayFrom), budget));
            }

            Activate(_log);
            return _shards;
        });
    }

    /// <summary>Closes the logs, and unlocks the folder. The loops must have stopped.</summary>
    public void Dispose()
    {
        foreach (var shard in _shards)
            shard.Dispose();
        _log?.Dispose();
        _manifest.Dispose();
        _top.Dispose();
    }

    /// <summary>
    /// An upgrade takes effect with the store's manifest, which is always written in the newest version. Until then the folder is
    /// a sound one of version 1, whose shards' logs have merely been sealed.
    /// </summary>
    private void Activate(CommonLog log)
    {
        // Until the manifest's name is durable, a power cut would make this look like a store that was never finished.
        _top.Files.SyncFolder(_path);
        foreach (var shard in _shards)
            shard.Activate();
        _manifest.Write(_manifest.Value with { Revision = _manifest.Value.Revision + 1, NextIssuer = FirstIssuer + _cores });
        log.Activate();
    }

    /// <summary>Gives a version 1 folder an empty common log. Nothing is copied: that log goes on from the shards' own.</summary>
    private FolderReader CreateCommonLog(ShardFolder folder, MemoryBudget budget)
    {
        const int SlackBytes = 24 * 1024;

        var files = _top.Files;
        var neededBytes = _settings.SmallestSegmentBytes + MirroredFile<ShardManifest>.FileBytes + SlackBytes;
        try
        {
            if (!files.Exists(folder.SegmentPath(1)) && files.FreeBytes(_path) < neededBytes)
                throw new DiskFullException(_path);
            files.CreateFolder(folder.Location);
            folder.Create();
        }
        catch (DiskFullException full)
        {
            foreach (var path in new[] { folder.SegmentPath(1), folder.ManifestPath }.Where(files.Exists))
                files.Delete(path);
            throw new StorageException(
                $"{_path} must be upgraded to format version {StoreManifest.Version}, which takes {neededBytes / 1024} KiB, and "
                + "the disk is full. Nothing was changed: free some space, or go on with the release that wrote it.", full);
        }

        return new FolderReader(folder, budget, _repairs);
    }

    private static T Explained<T>(string path, Func<T> step)
    {
        try
        {
            return step();
        }
        catch (IOException failure)
        {
            throw Explain(path, failure);
        }
    }

    private static StorageException Explain(string path, IOException failure) => failure is DamageException
        ? new StorageException($"{failure.Message}. Nothing was changed.", failure)
        : new StorageException($"Cannot use the data folder {path}: {failure.Message}", failure);
}
