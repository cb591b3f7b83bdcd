using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Reads a shard's folder, for a node and for the verifier alike. It changes nothing on disk.</summary>
/// <remarks>
/// <para>
/// Recovery reads the manifest, feeds the checkpoint's records to a sink, and then those that were logged after it. If the
/// checkpoint is damaged, and the previous one and its segments are still there, they are used instead.
/// </para>
/// <para>
/// The hard part is to tell a torn tail, which was never acknowledged and may be dropped, from damage, which must stop the node.
/// Only one frame is ever in flight, so a bad frame is a torn tail only if no sound frame follows it and it lies past the
/// manifest's seal: the point up to which the log was known to be durable. The <see cref="LogReader"/> applies that rule.
/// Whatever the files hold, the result is a recovered shard or a <see cref="DamageException"/>.
/// </para>
/// </remarks>
internal sealed class ShardRecovery
{
    private readonly ShardFolder _folder;
    private readonly MemoryBudget _budget;
    private readonly List<Finding> _findings;
    private readonly SortedSet<long> _segments;
    private readonly SortedSet<long> _checkpoints;
    private readonly MirroredFile<ShardManifest> _manifestFile;
    private readonly CheckpointReader _checkpointReader;

    /// <summary>
    /// Reads the manifest. Damage that can be made good, here or later, is added to <paramref name="findings"/>.
    /// </summary>
    public ShardRecovery(ShardFolder folder, MemoryBudget budget, List<Finding> findings)
    {
        (_folder, _budget, _findings) = (folder, budget, findings);
        var names = folder.Disk.List(folder.Location)
            ?? throw new DamageException(folder.Location, 0, "the shard's folder is missing");
        if (!names.Contains(ShardFolder.ManifestName))
            throw new DamageException(folder.ManifestPath, 0, "the shard's manifest is missing");

        _segments = ShardFolder.Numbers(names, ShardFolder.SegmentSuffix);
        _checkpoints = ShardFolder.Numbers(names, ShardFolder.CheckpointSuffix);
        _checkpointReader = new CheckpointReader(folder, _checkpoints, budget);
        _manifestFile = MirroredFile<ShardManifest>.Read(folder.Disk, folder.ManifestPath, findings);

        var manifest = _manifestFile.Value;
        if (manifest.StoreId != folder.StoreId || manifest.Shard != folder.Shard)
            throw new DamageException(folder.ManifestPath, 0, "the manifest belongs to another store or shard");
        if (!IsPossible(manifest.Checkpoint, manifest) || !IsPossible(manifest.Previous, manifest))
            throw new DamageException(folder.ManifestPath, 0, "the manifest contradicts itself");
    }

    /// <exception cref="DamageException">
    /// The shard cannot be recovered whole. What the sink was given must be thrown away.
    /// </exception>
    public RecoveredShard Recover(IRecordSink sink, Action<long, long>? progress)
    {
        var manifest = _manifestFile.Value;
        RequireNoLaterLog(manifest);
        if (HasFallback(manifest) && FindDamage(manifest.Checkpoint) is { } damage)
        {
            manifest = manifest with { Checkpoint = manifest.Previous };
            RecoveredShard repaired;
            try
            {
                repaired = Replay(manifest, sink, progress);
            }
            catch (DamageException)
            {
                throw damage;
            }

            var finding = damage.ToFinding(nodeStarts: true);
            _findings.Add(finding with { What = $"{finding.What}; the previous checkpoint and the log after it serve" });
            return repaired;
        }

        return Replay(manifest, sink, progress);
    }

    /// <summary>Looks for damage in what is kept only to stand in for the checkpoint of a shard that was recovered.</summary>
    public void CheckSpares(RecoveredShard recovered, IRecordSink sink)
    {
        try
        {
            if (HasFallback(recovered.Manifest))
                Replay(recovered.Manifest with { Checkpoint = recovered.Manifest.Previous }, sink, progress: null);
        }
        catch (DamageException damage)
        {
            var finding = damage.ToFinding(nodeStarts: true);
            _findings.Add(finding with { What = $"{finding.What}; this is a spare, and no data depends on it" });
        }
    }

    private bool IsPossible(CheckpointEntry checkpoint, ShardManifest manifest) =>
        checkpoint.ReplayFrom is var from && from.Segment > 0 && from.Segment <= manifest.LastSegment
        && from.Offset > 0 && from.Offset % _folder.Settings.BlockBytes == 0
        && from.Position >= 0 && from.Position <= checkpoint.Position && checkpoint.Position <= manifest.Seal.Position;

    private bool HasFallback(ShardManifest manifest) =>
        manifest.Previous.Number != manifest.Checkpoint.Number && _segments.Contains(manifest.Previous.ReplayFrom.Segment)
        && (manifest.Previous.Number == 0 || _checkpoints.Contains(manifest.Previous.Number));

    /// <summary>Checks a checkpoint without applying it: a sink that has had part of one cannot be given another.</summary>
    private DamageException? FindDamage(CheckpointEntry checkpoint)
    {
        try
        {
            _checkpointReader.Read(checkpoint, sink: null);
            return null;
        }
        catch (DamageException damage) when (!damage.IsNewerFormat)
        {
            return damage;
        }
    }

    private RecoveredShard Replay(ShardManifest manifest, IRecordSink sink, Action<long, long>? progress)
    {
        var lengths = _segments.Select(number => new NumberedFile(number, LengthOf(number))).ToList();
        var first = manifest.Checkpoint.ReplayFrom.Segment;
        var total = manifest.Checkpoint.FileBytes
            + lengths.Where(file => file.Number >= first && file.Number <= manifest.LastSegment).Sum(file => file.Bytes);
        long done = 0;
        void OnRead(long bytes) => progress?.Invoke(done += bytes, total);

        _checkpointReader.Read(manifest.Checkpoint, sink, OnRead);
        sink.BeginLog();
        var stretch = new LogStretch(manifest.Checkpoint.ReplayFrom, manifest.LastSegment, manifest.Seal, LogEnding.Stopped);
        using var log = new LogReader(_folder, stretch, manifest.Checkpoint.Position, sink, _budget);
        log.Read(_segments, OnRead);
        Invariant.Require(log.Tail.Position >= manifest.Seal.Position, "recovery ended before the seal, and reported no damage");
        Invariant.Require(log.Segments.Count == manifest.LastSegment - first + 1, "recovery passed over a segment");
        progress?.Invoke(total, total);
        return new RecoveredShard(
            _folder, _manifestFile, manifest, log.Tail, log.ReplayedBytes, log.Segments, lengths, _checkpoints);
    }

    private long LengthOf(long segment)
    {
        using var file = _folder.Disk.Open(_folder.SegmentPath(segment), FileUse.Read);
        return file.Length;
    }

    /// <summary>A crash may leave a segment that the manifest does not name yet, but never one with frames in it.</summary>
    private void RequireNoLaterLog(ShardManifest manifest)
    {
        foreach (var number in _segments.Where(number => number > manifest.LastSegment))
        {
            if (HoldsFrames(number))
                throw new DamageException(_folder.ManifestPath, 0, $"the manifest is older than the log's segment {number}");
        }
    }

    private bool HoldsFrames(long number)
    {
        using var file = _folder.Disk.Open(_folder.SegmentPath(number), FileUse.Read);
        try
        {
            Span<byte> bytes = stackalloc byte[LogFrame.HeaderBytes];
            var offset = _folder.Settings.BlockBytes;
            return LogFrame.TryRead(bytes[..file.Read(offset, bytes)], _folder.ReadSegmentHeader(file, number), offset, out _);
        }
        catch (DamageException damage) when (!damage.IsNewerFormat)
        {
            return false;
        }
    }
}
