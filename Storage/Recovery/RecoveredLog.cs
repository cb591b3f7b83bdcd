using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>What recovery found of a log in a data folder, and the changes that make it ready for writing.</summary>
/// <param name="Chain">The segments that were read: from the first that is needed to the last that the manifest names.</param>
/// <param name="SegmentFiles">Every segment in the folder.</param>
internal sealed record RecoveredLog(
    ShardFolder Folder, IManifestFile<ShardManifest> ManifestFile, ShardManifest Manifest, LogPoint Tail,
    IReadOnlyList<SegmentHeader> Chain, IReadOnlyList<NumberedFile> SegmentFiles) : IRecoveredLog
{
    /// <summary>What the flushes after a point take of the disk, padding included.</summary>
    public long BytesAfter(LogPoint point) => Tail.Offset - point.Offset + Chain
        .Where(segment => segment.Number >= point.Segment && segment.Number < Tail.Segment)
        .Sum(segment => (long)segment.Bytes - Folder.Settings.BlockBytes);

    /// <summary>
    /// Wipes the header of the frame that was in flight. Otherwise a later flush, torn in its turn, could supply just the sectors
    /// that it lacked, and bring it back to life.
    /// </summary>
    public void DropTornTail(MemoryBudget budget)
    {
        var blockBytes = Folder.Settings.BlockBytes;
        var segment = Chain.First(header => header.Number == Tail.Segment);
        if (Tail.Offset == segment.Bytes)
            return;

        using var file = Folder.Disk.Open(Folder.SegmentPath(Tail.Segment), FileUse.WriteBlocks);
        var length = file.Length;
        if (length >= segment.Bytes)
        {
            Folder.WriteZeros(file, Tail.Offset, Tail.Offset + blockBytes, budget);
            file.Sync();
            return;
        }

        // The file was cut, and gets its space back if there is any. If not, flushes wait for it.
        using var cached = Folder.Disk.Open(Folder.SegmentPath(Tail.Segment), FileUse.Write);
        cached.Write(Tail.Offset, new byte[Math.Clamp(length - Tail.Offset, 0, blockBytes)]);
        cached.Sync();
        if (Folder.Disk.FreeBytes(Folder.Location) >= segment.Bytes)
        {
            Folder.WriteZeros(file, Tail.Offset, segment.Bytes, budget);
            file.Sync();
        }
    }

    public void HandOver(SegmentChain chain, SpareFiles spares)
    {
        foreach (var header in Chain)
        {
            if (header.Number < Tail.Segment)
                chain.AddFull(new NumberedFile(header.Number, header.Bytes));
            else
                chain.AddEmpty(new OpenSegment(header, Folder.Disk.Open(Folder.SegmentPath(header.Number), FileUse.Flush)));
        }

        chain.Advance(Tail.Offset - Folder.Settings.BlockBytes);
        foreach (var file in SegmentFiles)
        {
            // A half-made segment goes at once, because its name is about to be used again.
            if (file.Number > Manifest.LastSegment)
                Folder.Disk.Delete(Folder.SegmentPath(file.Number));
            else if (file.Number < Chain[0].Number && MayReuse(file))
                spares.AddSegment(file);
            else if (file.Number < Chain[0].Number)
                spares.Discard(Folder.SegmentPath(file.Number), file.Bytes);
        }
    }

    public bool MayReuse(NumberedFile segment) =>
        Folder.Settings.ReusesSegments && segment.Bytes > Folder.Settings.BlockBytes
        && segment.Bytes <= Folder.Settings.LargestSegmentBytes && segment.Bytes % Folder.Settings.BlockBytes == 0;
}
