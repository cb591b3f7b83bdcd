using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// A node's data, held by one process at a time. Starting takes three steps: <see cref="Open"/>; then <see cref="OpenLog"/> for
/// every shard; then <see cref="Activate"/>. An existing folder is not changed before the third, so a node that finds damage in
/// any shard leaves all of them as they were. Each step blocks, and fails with a <see cref="StorageException"/>.
/// </summary>
internal sealed class DataFolder : IDisposable
{
    private readonly StoreFolder _top;
    private readonly string _path;
    private readonly MirroredFile<StoreManifest> _manifest;
    private readonly LogSettings _settings;
    private readonly uint _cores;
    private readonly ShardLog?[] _logs;
    private readonly List<Finding> _repairs = [];
    private readonly SpaceAlarm _alarm = new();
    private bool _wasActivated;

    private DataFolder(StoreFolder top, int cores, LogSettings settings)
    {
        (_top, _path, _cores) = (top, top.Location, (uint)cores);
        _manifest = top.ReadManifest(_repairs);
        _settings = settings.FittedTo(_manifest.Value.BlockBytes);
        _logs = new ShardLog?[ShardCount];
        if (FirstIssuer > uint.MaxValue - _cores)
            throw new StorageException($"{_path} has run out of issuer numbers. Restore a backup into a new folder.");
    }

    public IStoreFolder Top => _top;

    public int ShardCount => _manifest.Value.ShardCount;

    public ulong StoreId => _manifest.Value.StoreId;

    /// <summary>
    /// Core N is issuer <c>FirstIssuer + N</c>. Once <see cref="Activate"/> returns, no later opening gets those numbers.
    /// </summary>
    public uint FirstIssuer => _manifest.Value.NextIssuer;

    /// <summary>
    /// Damage that was made good from other files, for the operator to hear of. It is complete once all logs are open.
    /// </summary>
    public IReadOnlyList<Finding> Repairs => _repairs;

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
    /// Feeds a shard's records to <paramref name="sink"/>, and returns its log, which must not be flushed or polled before
    /// <see cref="Activate"/>. Different shards may be opened on parallel threads. The log's own threads start here and take on
    /// the caller's CPU affinity, so call it from a thread that is not pinned. If it throws, the sink may have had only a part.
    /// </summary>
    /// <param name="wake">
    /// Asks for a <see cref="IShardLog.Poll"/> soon. Until the log is disposed it is called from any thread, the loop's own
    /// included, so it must not poll by itself.
    /// </param>
    /// <param name="progress">Called with the bytes read so far, and the bytes in all.</param>
    public IShardLog OpenLog(int shard, IRecordSink sink, MemoryBudget budget, Action wake, Action<long, long>? progress = null)
    {
        if (_logs[shard] is not null)
            throw new InvalidOperationException($"The log of shard {shard} is open already.");

        var folder = new ShardFolder(_top.Files, _path, _manifest.Value, shard, _settings);
        var repairs = new List<Finding>();
        var recovered = Explained(_path, () => new ShardRecovery(folder, budget, repairs).Recover(sink, progress));
        lock (_repairs)
            _repairs.AddRange(repairs);
        return _logs[shard] = new ShardLog(folder, recovered, _alarm, budget, wake);
    }

    /// <summary>Takes the issuer numbers, drops torn tails, and makes the logs writable. It needs no free space.</summary>
    public void Activate()
    {
        if (_wasActivated || _logs.Contains(null))
            throw new InvalidOperationException("A data folder is activated once, after the logs of all its shards are open.");

        _wasActivated = true;
        try
        {
            // Until the manifest's name is durable, a power cut would make this look like a store that was never finished.
            _top.Files.SyncFolder(_path);
            _manifest.Write(_manifest.Value with { Revision = _manifest.Value.Revision + 1, NextIssuer = FirstIssuer + _cores });
            foreach (var log in _logs)
                log!.Activate();
        }
        catch (IOException failure)
        {
            throw Explain(_path, failure);
        }
    }

    /// <summary>Closes any log that is still open, and unlocks the folder. The loops must have stopped.</summary>
    public void Dispose()
    {
        foreach (var log in _logs)
            log?.Dispose();
        _manifest.Dispose();
        _top.Dispose();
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
