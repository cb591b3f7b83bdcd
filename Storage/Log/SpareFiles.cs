namespace K2Fast.Storage;

/// <summary>
/// The files that a checkpoint has made needless. Trimmed segments are used again, which saves zeroing new ones. Until the first
/// of them is, they and the previous checkpoint can stand in for a damaged checkpoint. All go once they lie unused, or when any
/// shard is short of space.
/// </summary>
internal sealed class SpareFiles
{
    private readonly ShardFolder _folder;
    private readonly SpaceAlarm _alarm;
    private readonly Queue<NumberedFile> _segments = new();
    private readonly Queue<(string Path, long Bytes)> _toDelete = new();
    private readonly BackgroundJob _delete;
    private CheckpointEntry? _previous;
    private string _deleting = "";
    private long? _expiresAt;
    private int _alarmsHeard;
    private Func<List<string>>? _findStrays;
    private long? _sweepAt;

    public SpareFiles(ShardFolder folder, SpaceAlarm alarm)
    {
        (_folder, _alarm) = (folder, alarm);
        _delete = new BackgroundJob(Delete, OnDeleted);
    }

    public long DiskBytes { get; private set; }

    public void AddSegment(NumberedFile segment)
    {
        _segments.Enqueue(segment);
        DiskBytes += segment.Bytes;
        _expiresAt = null;
    }

    public void KeepPrevious(CheckpointEntry checkpoint)
    {
        DiscardPrevious();
        _previous = checkpoint.Number == 0 ? null : checkpoint;
        DiskBytes += checkpoint.FileBytes;
        _expiresAt = null;
    }

    public void DiscardPrevious()
    {
        if (_previous is { } previous)
            _toDelete.Enqueue((_folder.CheckpointPath(previous.Number), previous.FileBytes));
        _previous = null;
    }

    /// <summary>Queues a file for deletion in the background.</summary>
    public void Discard(string path, long bytes)
    {
        _toDelete.Enqueue((path, bytes));
        DiskBytes += bytes;
    }

    /// <summary>Soon deletes whatever paths a search finds. The search runs once, on the worker.</summary>
    public void Sweep(Func<List<string>> findStrays) => _findStrays = findStrays;

    public bool TryTakeSegment(out NumberedFile segment)
    {
        if (!_segments.TryDequeue(out segment))
            return false;
        if (segment.Number >= _previous?.ReplayFrom.Segment)
            DiscardPrevious();
        DiskBytes -= segment.Bytes;
        _expiresAt = null;
        return true;
    }

    public BackgroundJob? NextJob(long now)
    {
        if (_findStrays is not null && now >= (_sweepAt ??= now + _folder.Settings.SweepDelay))
            return Search(_findStrays);

        _expiresAt ??= now + _folder.Settings.SpareLifetime;
        if (now >= _expiresAt || _alarmsHeard != _alarm.Count)
        {
            _alarmsHeard = _alarm.Count;
            DiscardPrevious();
            while (_segments.TryDequeue(out var segment))
                _toDelete.Enqueue((_folder.SegmentPath(segment.Number), segment.Bytes));
        }

        if (!_toDelete.TryPeek(out var file))
            return null;
        _deleting = file.Path;
        return _delete;
    }

    private BackgroundJob Search(Func<List<string>> findStrays)
    {
        _findStrays = null;
        List<string> strays = [];
        return new BackgroundJob(() => strays = findStrays(), (_, _) => strays.ForEach(path => Discard(path, 0)));
    }

    /// <summary>Files are deleted oldest first and one by one, so that whatever a power cut leaves has no holes.</summary>
    private void Delete()
    {
        _folder.Disk.Delete(_deleting);
        _folder.Disk.SyncFolder(_folder.Location);
    }

    /// <summary>A file that will not go does no harm, and is tried again at the next start.</summary>
    private void OnDeleted(IOException? failure, long now)
    {
        var (path, bytes) = _toDelete.Dequeue();
        Invariant.Require(path == _deleting, "the queue of files to delete changed under the worker");
        DiskBytes -= bytes;
    }
}
