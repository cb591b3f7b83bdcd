using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Keeps a reserve of empty segments ahead of the log, so that a flush never has to ask the file system for space.
/// </summary>
internal sealed class SegmentMaker : IDisposable
{
    private const int WritesPerJob = 8;
    private const long SpaceCheckInterval = Duration.Second;

    private readonly ShardFolder _folder;
    private readonly LogSettings _settings;
    private readonly SegmentChain _chain;
    private readonly ManifestKeeper _manifest;
    private readonly SpareFiles _spares;
    private readonly SpaceAlarm _alarm;
    private readonly MemoryBudget _budget;
    private readonly BackgroundJob _step;
    private readonly BackgroundJob _checkSpace;
    private Plan _plan;
    private IDiskFile? _file;
    private int _zeroedBytes;
    private OpenSegment? _made;
    private long _retryAt = long.MinValue;
    private bool _isShort;
    private long _checkSpaceAt = long.MinValue;
    private bool _wasFoundFull;

    /// <summary>While a store of sparse segments is full, the log uses only its reserve. This is the rest.</summary>
    private long? _withheldBytes;

    public SegmentMaker(
        ShardFolder folder, SegmentChain chain, ManifestKeeper manifest, SpareFiles spares, SpaceAlarm alarm, MemoryBudget budget)
    {
        (_folder, _settings, _chain, _manifest) = (folder, folder.Settings, chain, manifest);
        (_spares, _alarm, _budget) = (spares, alarm, budget);
        _step = new BackgroundJob(Step, OnStepped);
        _checkSpace = new BackgroundJob(() => _wasFoundFull = folder.Disk.FreeBytes(folder.Location) == 0, OnSpaceChecked);
    }

    /// <summary>The size of the checkpoints that a common log's shards keep in their own folders.</summary>
    public long ShardBytes { get; set; }

    private long StoredBytes => _chain.DiskBytes - _chain.Ahead + _manifest.Recorded.Checkpoint.FileBytes + ShardBytes;

    private int LastResortBytes => _settings.ReserveBytes / 4;

    /// <summary>
    /// How much to keep ready beside the reserve. It grows with the shard: a quiet one stays small, and a busy one seldom rolls.
    /// </summary>
    private long TargetBytes => Math.Max(_settings.ReserveBytes, Math.Min(StoredBytes / 2, _settings.LargestSegmentBytes));

    private long ReserveBytes => Math.Max(_settings.ReserveBytes, TargetBytes / 4);

    private long UsableBytes => _chain.Ahead - (_withheldBytes ?? 0);

    public DiskRoom RoomAfter(long waitingBytes) => !_isShort && _withheldBytes is null ? DiskRoom.Enough
        : UsableBytes - waitingBytes > LastResortBytes ? DiskRoom.Reserve
        : DiskRoom.LastResort;

    public LogSpace SpaceAfter(long waitingBytes)
    {
        var ahead = UsableBytes - waitingBytes;
        var forPuts = _withheldBytes is null ? ahead - ReserveBytes : 0;
        return new LogSpace(forPuts, ahead - LastResortBytes, _settings.ReserveBytes / 8);
    }

    /// <summary>A new segment takes flushes only once the manifest names it, so that its loss would be noticed.</summary>
    public void OnManifestWritten()
    {
        if (_made is null || _made.Header.Number > _manifest.Recorded.LastSegment)
            return;
        _chain.AddEmpty(_made);
        _made = null;
        _isShort &= _chain.Ahead < ReserveBytes;
    }

    public BackgroundJob? NextJob(long waitingBytes, long expectedBytes, long now)
    {
        if (_file is not null)
            return _step;
        if (_settings.HasSparseSegments && now >= _checkSpaceAt)
            return _checkSpace;

        // A shard that is short goes on trying whatever it has ready, since only a new segment shows that there is room again.
        var ahead = _chain.Ahead - waitingBytes;
        var ready = ahead - ReserveBytes - expectedBytes;
        if (_made is not null || (ready >= TargetBytes && !_isShort))
            return null;

        var number = _manifest.Recorded.LastSegment + 1;
        var lacking = _settings.BlockBytes + Math.Max(-ready, 0);
        var wanted = SegmentOf(TargetBytes + lacking);
        if (_spares.TryTakeSegment(out var spare))
            _plan = new Plan(number, (int)spare.Bytes, NeededBytes: (int)spare.Bytes, Headroom: 0, spare.Number);
        else if (now < _retryAt && (_isShort || ready >= ReserveBytes))
            return null;
        else if (_isShort && ahead < LastResortBytes / 2)
            _plan = new Plan(number, wanted, NeededBytes: SegmentOf(0), Headroom: 0);
        else if (_isShort || ready < ReserveBytes)
            _plan = new Plan(number, wanted, NeededBytes: SegmentOf(ReserveBytes + lacking), _settings.HeadroomBytes);
        else
            _plan = new Plan(number, wanted, NeededBytes: 0, _settings.HeadroomBytes);
        return _step;
    }

    public void Dispose()
    {
        _file?.Dispose();
        _made?.File.Dispose();
    }

    private int SegmentOf(long bytes) => (int)Math.Clamp(bytes, _settings.SmallestSegmentBytes, _settings.LargestSegmentBytes);

    /// <summary>Runs on the worker.</summary>
    private void Step()
    {
        var path = _folder.SegmentPath(_plan.Number);
        try
        {
            _file ??= _plan.Spare is { } spare ? Recycle(spare, path) : Create(path);
            if (_zeroedBytes == 0 && _file.TryReserve(_plan.Bytes))
                _zeroedBytes = _plan.Bytes;
            if (_zeroedBytes < _plan.Bytes)
            {
                var end = (int)Math.Min(_plan.Bytes, _zeroedBytes + ((long)WritesPerJob * _settings.BackgroundWriteBytes));
                _folder.WriteZeros(_file, _zeroedBytes, end, _budget);
                _zeroedBytes = end;
            }

            if (_zeroedBytes == _plan.Bytes)
                Complete(_file, path);
        }
        catch (DiskFullException)
        {
            _file?.Dispose();
            _file = null;
            _folder.Disk.Delete(path);
            throw;
        }
    }

    private IDiskFile Recycle(long spare, string path)
    {
        _folder.Disk.Rename(_folder.SegmentPath(spare), path);
        _folder.Disk.SyncFolder(_folder.Location);
        _zeroedBytes = _plan.Bytes;
        return _folder.Disk.Open(path, FileUse.WriteBlocks);
    }

    private IDiskFile Create(string path)
    {
        // When space is tight a shard takes only what it needs, or the first to ask would leave the others none.
        var free = _folder.Disk.FreeBytes(_folder.Location) - _plan.Headroom;
        var plenty = free - ((long)_folder.LogsInStore * _settings.LargestSegmentBytes);
        var bytes = Math.Max(Math.Min(_plan.Bytes, plenty), Math.Min(_plan.NeededBytes, free)) & -_settings.BlockBytes;
        if (bytes < _settings.SmallestSegmentBytes)
            throw new DiskFullException(path);
        (_plan, _zeroedBytes) = (_plan with { Bytes = (int)bytes }, 0);
        return _folder.Disk.Create(path, FileUse.WriteBlocks);
    }

    private void Complete(IDiskFile file, string path)
    {
        Invariant.Require(_made is null, "a segment was made before the last one joined the log");
        Invariant.Require(_plan.Bytes % _settings.BlockBytes == 0, "a segment is not made of whole blocks");
        var header = _folder.StampSegment(file, _plan.Number, _plan.Bytes, _budget);
        file.Dispose();
        _file = null;
        _folder.Disk.SyncFolder(_folder.Location);
        _made = new OpenSegment(header, _folder.Disk.Open(path, FileUse.Flush));
    }

    /// <summary>A check that fails changes nothing. If the store itself is failing, the next flush says so.</summary>
    private void OnSpaceChecked(IOException? failure, long now)
    {
        _checkSpaceAt = now + SpaceCheckInterval;
        if (!_wasFoundFull)
        {
            _withheldBytes = null;
        }
        else if (_withheldBytes is null)
        {
            _withheldBytes = Math.Max(_chain.Ahead - ReserveBytes, 0);
            _alarm.Raise();
        }
    }

    private void OnStepped(IOException? failure, long now)
    {
        if (failure is DiskFullException)
        {
            _retryAt = now + _settings.SpaceRetryDelay;
            _isShort |= _plan.NeededBytes > 0;
            if (_isShort)
                _alarm.Raise();
        }
        else if (failure is not null)
        {
            throw failure;
        }
        else if (_made is not null)
        {
            _manifest.AddSegment(_made.Header.Number);
        }
    }

    /// <summary>The segment to make: from a spare, or else from new space.</summary>
    /// <param name="NeededBytes">How much of it the shard cannot do without.</param>
    /// <param name="Headroom">Free space to leave alone even so.</param>
    private readonly record struct Plan(long Number, int Bytes, int NeededBytes, int Headroom, long? Spare = null);
}
