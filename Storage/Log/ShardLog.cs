using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>A shard's write-ahead log and its checkpoints, in a data folder or a shared store.</summary>
/// <remarks>
/// <para>
/// The engine appends records to a buffer, and calls <see cref="Flush"/> once a turn. The <see cref="Flusher"/> hands all that
/// has gathered to a worker thread, which writes it as checksummed frames. When the loop next polls and finds the write done,
/// <see cref="Durable"/> moves, and only then may the engine acknowledge those records. After a failed write nothing becomes
/// durable again, since nobody knows what reached the disk.
/// </para>
/// <para>
/// The frames go into segments: files that the <see cref="SegmentMaker"/> allocates ahead of time, so that a flush never waits
/// for the file system to find space. The manifest names the segments and the checkpoint that make up the shard. A file is used
/// only after the manifest names it, and is deleted only after the manifest has stopped needing it, so a crash at any point
/// leaves a set of files that recovery can read.
/// </para>
/// <para>
/// A checkpoint replaces the log before it. The <see cref="CheckpointPublisher"/> puts it in the manifest once it is synced and
/// the log is durable up to its end, and then trims the older segments. All of this runs on a second worker, so that it never
/// delays a flush. The loop owns all state, and lends a worker only what one job needs, so there are no locks.
/// </para>
/// </remarks>
internal sealed class ShardLog : IShardLog
{
    private readonly ShardFolder _folder;
    private readonly IRecoveredLog _recovered;
    private readonly MemoryBudget _budget;
    private readonly Action _wake;
    private readonly SegmentChain _chain;
    private readonly Flusher _flusher;
    private readonly ManifestKeeper _manifest;
    private readonly SpareFiles _spares;
    private readonly SegmentMaker _segments;
    private readonly CheckpointPublisher _checkpoints;
    private readonly IDiskWorker _worker;
    private BackgroundJob? _job;
    private bool _isCheckpointsTurn;
    private long _expectedBytes;
    private StorageException? _failure;
    private Stage _stage;

    public ShardLog(ShardFolder folder, IRecoveredLog recovered, SpaceAlarm alarm, MemoryBudget budget, Action wake)
    {
        (_folder, _recovered, _budget, _wake) = (folder, recovered, budget, wake);
        _chain = new SegmentChain(folder.Settings.BlockBytes);
        _flusher = new Flusher(folder, _chain, recovered.Tail, budget, wake);
        _manifest = new ManifestKeeper(recovered.ManifestFile, recovered.Manifest, folder.Settings);
        _spares = new SpareFiles(folder, alarm);
        _segments = new SegmentMaker(folder, _chain, _manifest, _spares, alarm, budget);
        _checkpoints = new CheckpointPublisher(folder, _flusher, _chain, _manifest, _spares, alarm, recovered);
        _worker = folder.Disk.StartWorker($"chores-{folder.Shard:D4}", WorkerKind.Background, wake);
    }

    private enum Stage
    {
        Recovered,
        Active,
        Closed,
    }

    public long End => _flusher.End;

    public long Durable => _flusher.Durable.Position;

    public DiskRoom Room => _flusher.IsRefusedSpace ? DiskRoom.LastResort : _segments.RoomAfter(_flusher.WaitingBytes);

    public LogSpace Space => _flusher.IsRefusedSpace ? default : _segments.SpaceAfter(_flusher.WaitingBytes);

    public long Note => _manifest.Recorded.Note;

    public bool IsBacklogged => _flusher.WaitingBytes >= _folder.Settings.BacklogBytes
        || (_flusher.WaitingBytes >= LogFrame.MaxBytes && _budget.Buffers.IsCrowded);

    public long Flushes => _flusher.Flushes;

    public long DiskBytes =>
        MirroredFile<ShardManifest>.FileBytes + _chain.DiskBytes + _spares.DiskBytes + _checkpoints.DiskBytes;

    public bool IsCheckpointDue => _failure is null && _checkpoints.IsDue(Room);

    public string? CheckpointFailure => _checkpoints.Failure;

    /// <summary>Makes the first changes to the shard's files: drops a torn tail, and seals what recovery has read.</summary>
    public void Activate()
    {
        Invariant.Require(_stage == Stage.Recovered, "a log was activated twice, or after it was closed");
        _recovered.DropTornTail(_budget);
        _manifest.Write(_recovered.Tail);
        _recovered.HandOver(_chain, _spares);
        _stage = Stage.Active;
    }

    public Span<byte> Append(int length) => _flusher.Append(length);

    public void Expect(long bytes)
    {
        Invariant.Require(bytes >= 0, "a log was told to expect a negative number of bytes");

        // The next poll starts the work, and the loop might otherwise sleep first.
        if (bytes > _expectedBytes)
            _wake();
        _expectedBytes = bytes;
    }

    public void KeepNote(long note)
    {
        _manifest.KeepNote(note);
        _wake();
    }

    public void Flush()
    {
        RequireActive();
        if (_failure is null)
            _flusher.Flush();
    }

    public void Poll(long elapsed)
    {
        RequireActive();
        if (_failure is not null)
            throw _failure;

        try
        {
            // The manifest may have just named the segment that a flush is waiting for.
            FinishJob(elapsed);
            _flusher.Poll(elapsed);
            StartJob(elapsed);
        }
        catch (IOException cause)
        {
            throw _failure = StorageException.Explain($"The log of shard {_folder.Shard} cannot be written", cause);
        }
    }

    public void RequestCheckpoint() => _checkpoints.Request();

    public ICheckpointWriter BeginCheckpoint() => _checkpoints.Begin(_budget, _wake);

    /// <summary>Waits for the disk, and seals the log. Records that no flush has taken yet are dropped.</summary>
    public void Dispose()
    {
        if (_stage == Stage.Closed)
            return;

        var isSound = _stage == Stage.Active && _failure is null;
        _stage = Stage.Closed;
        _flusher.Dispose();
        _worker.Dispose();
        _checkpoints.Dispose();
        _segments.Dispose();
        _chain.Dispose();
        using var manifestFile = _recovered.ManifestFile;
        try
        {
            if (isSound && _manifest.IsBehind(_flusher.Durable))
                _manifest.Write(_flusher.Durable);
        }
        catch (IOException)
        {
            // Without the seal, the next start is simply that after a crash.
        }
    }

    private void RequireActive()
    {
        if (_stage != Stage.Active)
            throw new InvalidOperationException("The log is closed, or its data folder has not been activated.");
    }

    private void FinishJob(long now)
    {
        if (_job is not { } job || !_worker.TryFinish(out var failure))
            return;
        _job = null;
        job.Done(failure, now);
        _segments.OnManifestWritten();
    }

    private void StartJob(long now)
    {
        if (_job is not null)
            return;

        // Segments and checkpoints take turns, so that neither starves while the disk is saturated.
        _checkpoints.Advance(now);
        _job = _manifest.NextJob(_flusher.Durable, now)
            ?? (_isCheckpointsTurn ? _spares.NextJob(now) ?? _checkpoints.NextJob() : null)
            ?? _segments.NextJob(_flusher.WaitingBytes, _expectedBytes, now)
            ?? _spares.NextJob(now)
            ?? _checkpoints.NextJob();
        if (_job is null)
            return;
        _isCheckpointsTurn = !_isCheckpointsTurn;
        _worker.Start(_job.Work);
    }
}
