using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Writes a write-ahead log, a shard's own or a common one, and keeps its files. One thread at a time uses it.</summary>
/// <remarks>
/// <para>
/// Records gather in a buffer. The <see cref="Storage.Flusher"/> hands all that has gathered to a worker thread, which writes it
/// as checksummed frames. When the next poll finds the write done, those records are durable, and only then may they be
/// acknowledged. After a failed write nothing becomes durable again, since nobody knows what reached the disk.
/// </para>
/// <para>
/// The frames go into segments: files that the <see cref="SegmentMaker"/> allocates ahead of time, so that a flush never waits
/// for the file system to find space. The manifest names the segments. A file is used only after the manifest names it, and is
/// deleted only after the manifest has stopped needing it, so a crash at any point leaves a set of files that recovery can read.
/// All of this runs on a second worker, so that it never delays a flush. A worker is lent only what one job needs.
/// </para>
/// </remarks>
internal sealed class LogWriter : IDisposable
{
    private readonly ShardFolder _folder;
    private readonly IRecoveredLog _recovered;
    private readonly MemoryBudget _budget;
    private readonly SegmentChain _chain;
    private readonly SegmentMaker _segments;
    private readonly Chores _chores;
    private bool _isCheckpointsTurn;
    private Stage _stage;

    public LogWriter(
        ShardFolder folder, IRecoveredLog recovered, SpaceAlarm alarm, MemoryBudget budget, IDiskWorker flushWorker,
        IDiskWorker choreWorker)
    {
        (_folder, _recovered, _budget) = (folder, recovered, budget);
        _chain = new SegmentChain(folder.Settings.BlockBytes);
        Flusher = new Flusher(folder.Settings, _chain, recovered.Tail, budget, flushWorker);
        Manifest = new ManifestKeeper(recovered.ManifestFile, recovered.Manifest, folder.Settings);
        Spares = new SpareFiles(folder, alarm);
        _segments = new SegmentMaker(folder, _chain, Manifest, Spares, alarm, budget);
        _chores = new Chores(choreWorker);
    }

    private enum Stage
    {
        Recovered,
        Active,
        Closed,
    }

    public Flusher Flusher { get; }

    public ManifestKeeper Manifest { get; }

    public SpareFiles Spares { get; }

    /// <summary>Why nothing more becomes durable, if that is so.</summary>
    public StorageException? Failure { get; private set; }

    /// <summary>What is held back for lack of <see cref="Space"/>. The log grows to cover it.</summary>
    public long ExpectedBytes { get; set; }

    /// <inheritdoc cref="SegmentMaker.ShardBytes"/>
    public long ShardBytes
    {
        get => _segments.ShardBytes;
        set => _segments.ShardBytes = value;
    }

    public DiskRoom Room => Flusher.IsRefusedSpace ? DiskRoom.LastResort : _segments.RoomAfter(Flusher.WaitingBytes);

    public LogSpace Space => Flusher.IsRefusedSpace ? default : _segments.SpaceAfter(Flusher.WaitingBytes);

    public long DiskBytes => MirroredFile<ShardManifest>.FileBytes + _chain.DiskBytes + Spares.DiskBytes;

    /// <summary>Makes the first changes to the log's files: drops a torn tail, and seals what recovery has read.</summary>
    public void Activate()
    {
        Invariant.Require(_stage == Stage.Recovered, "a log was activated twice, or after it was closed");
        _recovered.DropTornTail(_budget);
        Manifest.Write(_recovered.Tail);
        _recovered.HandOver(_chain, Spares);
        _stage = Stage.Active;
    }

    public void Flush()
    {
        RequireActive();
        if (Failure is null)
            Flusher.Flush();
    }

    /// <summary>Takes in what the disk has finished, and starts the next job. Look at <see cref="Failure"/> afterwards.</summary>
    /// <param name="checkpoints">Those that lie in the log's own folder, and share its worker.</param>
    public void Poll(long now, CheckpointPublisher? checkpoints = null)
    {
        RequireActive();
        if (Failure is not null)
            return;

        try
        {
            // The manifest may have just named the segment that a flush is waiting for.
            if (_chores.TryFinish(now))
                _segments.OnManifestWritten();
            Flusher.Poll(now);
            if (_chores.IsIdle)
                StartJob(now, checkpoints);
        }
        catch (IOException cause)
        {
            var name = _folder.Shard == ShardFolder.CommonLog ? "The log" : $"The log of shard {_folder.Shard}";
            Failure = StorageException.Explain($"{name} cannot be written", cause);
        }
    }

    /// <summary>Lets go of the segments before the first that is needed.</summary>
    public void Trim(long firstNeeded)
    {
        while (_chain.TryTrim(firstNeeded, out var segment))
        {
            Invariant.Require(segment.Number < Manifest.Recorded.Seal.Segment, "a segment was trimmed before it was sealed");
            if (_recovered.MayReuse(segment))
                Spares.AddSegment(segment);
            else
                Spares.Discard(_folder.SegmentPath(segment.Number), segment.Bytes);
        }
    }

    /// <summary>Waits for the disk, and seals the log. Records that no flush has taken yet are dropped.</summary>
    public void Dispose()
    {
        if (_stage == Stage.Closed)
            return;

        var isSound = _stage == Stage.Active && Failure is null;
        _stage = Stage.Closed;
        Flusher.Dispose();
        _chores.Dispose();
        _segments.Dispose();
        _chain.Dispose();
        using var manifestFile = _recovered.ManifestFile;
        if (isSound)
            Manifest.WriteAtClose(Flusher.Durable);
    }

    private void RequireActive()
    {
        if (_stage != Stage.Active)
            throw new InvalidOperationException("The log is closed, or has not been activated.");
    }

    private void StartJob(long now, CheckpointPublisher? checkpoints)
    {
        // Segments and checkpoints take turns, so that neither starves while the disk is saturated.
        checkpoints?.Advance(now);
        var job = Manifest.NextJob(Flusher.Durable, now)
            ?? (_isCheckpointsTurn ? Spares.NextJob(now) ?? checkpoints?.NextJob() : null)
            ?? _segments.NextJob(Flusher.WaitingBytes, ExpectedBytes, now)
            ?? Spares.NextJob(now)
            ?? checkpoints?.NextJob();
        _isCheckpointsTurn ^= job is not null;
        _chores.Start(job);
    }
}
