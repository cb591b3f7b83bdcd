using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Says when a checkpoint is due, sees it through to the manifest, and then trims the log behind it.</summary>
internal sealed class CheckpointPublisher(
    ShardFolder folder, Flusher flusher, SegmentChain chain, ManifestKeeper manifest, SpareFiles spares, SpaceAlarm alarm,
    IRecoveredLog recovered) : IDisposable
{
    private CheckpointWriter? _writer;
    private bool _isPublishing;
    private bool _isPausing;
    private long _pauseEndsAt = long.MinValue;
    private long _lastNumber = recovered.LastCheckpointNumber;
    private long _lastTriedPosition = recovered.Manifest.Checkpoint.Position;
    private long _writtenAtLast = -recovered.ReplayedBytes;
    private long _writtenAtBegin;
    private long _requestedNumber;

    public long DiskBytes => manifest.Recorded.Checkpoint.FileBytes + (_writer?.Entry.FileBytes ?? 0);

    /// <summary>Why the last checkpoint was given up, if it was.</summary>
    public string? Failure { get; private set; }

    public bool IsDue(DiskRoom room)
    {
        if (_writer is not null || (_isPausing && Failure is not null))
            return false;

        // On a full disk, any new record may be the delete that lets a checkpoint fit, and free the log.
        var threshold = Math.Max(folder.Settings.CheckpointFloorBytes, manifest.Recorded.Checkpoint.RawBytes);
        return flusher.WrittenBytes - _writtenAtLast > threshold || _requestedNumber > manifest.Recorded.Checkpoint.Number
            || (room != DiskRoom.Enough && !_isPausing && flusher.End > _lastTriedPosition);
    }

    public void Request() => _requestedNumber = _lastNumber + 1;

    public ICheckpointWriter Begin(MemoryBudget budget, Action wake)
    {
        if (_writer is not null)
            throw new InvalidOperationException("A checkpoint is under way.");

        (_lastTriedPosition, _writtenAtBegin) = (flusher.End, flusher.WrittenBytes);
        var entry = new CheckpointEntry(++_lastNumber, folder.Disk.NewSalt(), 0, 0, flusher.End, flusher.Durable);
        return _writer = new CheckpointWriter(folder, entry, () => flusher.End, budget, wake);
    }

    /// <summary>Moves the checkpoint on to its next stage. The worker must be idle.</summary>
    public void Advance(long now)
    {
        _isPausing = now < _pauseEndsAt;
        if (_writer is null)
            return;

        if (_writer.IsAbandoned)
        {
            if (_writer.Failure is DiskFullException)
                alarm.Raise();
            spares.Discard(folder.CheckpointPath(_writer.Entry.Number), _writer.Entry.FileBytes);
            End(_writer, now);
        }
        else if (!_isPublishing && _writer.CanBePublished(flusher.Durable.Position))
        {
            Invariant.Require(_writer.Entry.Position <= flusher.Durable.Position, "a checkpoint is ahead of the durable log");
            manifest.Publish(_writer.Entry);
            _isPublishing = true;
        }
        else if (_isPublishing && manifest.Recorded.Checkpoint.Number == _writer.Entry.Number)
        {
            spares.KeepPrevious(manifest.Recorded.Previous);
            while (chain.TryTrim(_writer.Entry.ReplayFrom.Segment, out var segment))
            {
                Invariant.Require(segment.Number < manifest.Recorded.Seal.Segment, "a segment was trimmed before it was sealed");
                if (recovered.MayReuse(segment))
                    spares.AddSegment(segment);
                else
                    spares.Discard(folder.SegmentPath(segment.Number), segment.Bytes);
            }

            _writtenAtLast = _writtenAtBegin;
            End(_writer, now);
        }
    }

    public BackgroundJob? NextJob() => _writer?.NextJob();

    public void Dispose() => _writer?.Dispose();

    private void End(CheckpointWriter writer, long now)
    {
        writer.Dispose();
        (_writer, _isPublishing, Failure) = (null, false, writer.Failure?.Message);
        (_isPausing, _pauseEndsAt) = (true, now + folder.Settings.CheckpointRetryDelay);
    }
}
