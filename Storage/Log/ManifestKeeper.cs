using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Rewrites a shard's manifest: at once for a new file or note, and after a delay to seal recent flushes.</summary>
internal sealed class ManifestKeeper
{
    private readonly IManifestFile<ShardManifest> _file;
    private readonly LogSettings _settings;
    private readonly BackgroundJob _write;
    private ShardManifest _recorded;
    private ShardManifest _wanted;
    private ShardManifest _writing;
    private bool _hasChanged;
    private long _sealAt = Duration.Never;
    private long _retryAt = long.MinValue;

    public ManifestKeeper(IManifestFile<ShardManifest> file, ShardManifest recovered, LogSettings settings)
    {
        (_file, _wanted, _recorded, _settings) = (file, recovered, recovered, settings);
        _write = new BackgroundJob(() => _file.Write(_writing), OnWritten);
    }

    /// <summary>What both copies on disk say.</summary>
    public ref readonly ShardManifest Recorded => ref _recorded;

    /// <summary>What they will say next.</summary>
    public ref readonly ShardManifest Wanted => ref _wanted;

    public void AddSegment(long number)
    {
        Invariant.Require(number == _wanted.LastSegment + 1, "a new segment does not follow the manifest's last");
        (_wanted, _hasChanged) = (_wanted with { LastSegment = number }, true);
    }

    public void Publish(CheckpointEntry checkpoint)
    {
        Invariant.Require(checkpoint.Number > _wanted.Checkpoint.Number, "a checkpoint was published after a later one");
        (_wanted, _hasChanged) = (_wanted with { Checkpoint = checkpoint, Previous = _wanted.Checkpoint }, true);
    }

    /// <summary>For a shard on a common log: replay is to start at this point of it, and it is durable up to the seal.</summary>
    public void PointIntoCommonLog(LogPoint replayFrom, LogPoint seal)
    {
        // The previous checkpoint can stand in no more if its log was in segments of the shard's own.
        var previous = _wanted.HasSegments ? _wanted.Previous with { ReplayFrom = default } : _wanted.Previous;
        var checkpoint = _wanted.Checkpoint with { ReplayFrom = replayFrom };
        _wanted = _wanted with { LastSegment = 0, Seal = seal, Checkpoint = checkpoint, Previous = previous };
        _hasChanged = true;
    }

    public void KeepNote(long note) => (_wanted, _hasChanged) = (_wanted with { Note = note }, true);

    public BackgroundJob? NextJob(LogPoint durable, long now)
    {
        if (_sealAt == Duration.Never && durable != _wanted.Seal)
            _sealAt = now + Math.Max(_settings.SealDelay, 1);
        if ((!_hasChanged && now < _sealAt) || now < _retryAt)
            return null;

        Prepare(durable);
        return _write;
    }

    /// <summary>Writes it here and now, at the opening of the log.</summary>
    public void Write(LogPoint durable)
    {
        Prepare(durable);
        _file.Write(_writing);
        _recorded = _writing;
    }

    /// <summary>Writes the last seal and note, once the worker has stopped.</summary>
    public void WriteAtClose(LogPoint durable)
    {
        try
        {
            if (Recorded.Seal != durable || Recorded.Note != _wanted.Note)
                Write(durable);
        }
        catch (IOException)
        {
            // Without the seal, the next start is simply that after a crash.
        }
    }

    private void Prepare(LogPoint durable)
    {
        Invariant.Require(durable.Position >= _wanted.Seal.Position, "the manifest's seal would move back");
        _writing = _wanted = _wanted with { Revision = _wanted.Revision + 1, Seal = durable };
        (_hasChanged, _sealAt) = (false, Duration.Never);
    }

    private void OnWritten(IOException? failure, long now)
    {
        if (failure is null)
            _recorded = _writing;
        else if (failure is DiskFullException)
            (_hasChanged, _retryAt) = (true, now + _settings.SpaceRetryDelay);
        else
            throw failure;
    }
}
