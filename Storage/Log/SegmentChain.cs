namespace K2Fast.Storage;

/// <summary>A segment that is open for flushes.</summary>
internal sealed record OpenSegment(SegmentHeader Header, IDiskFile File);

/// <summary>A segment or a checkpoint on disk.</summary>
internal readonly record struct NumberedFile(long Number, long Bytes);

/// <summary>
/// The segments that a shard's manifest names: those that are full, the one being written, and the empty ones after it.
/// </summary>
internal sealed class SegmentChain(int blockBytes) : IDisposable
{
    private readonly int _headerBytes = blockBytes;
    private readonly Queue<NumberedFile> _full = new();
    private readonly Queue<OpenSegment> _open = new();

    public OpenSegment Current => _open.Peek();

    /// <summary>Where the next frame goes in the current segment.</summary>
    public int Offset { get; private set; } = blockBytes;

    /// <summary>Space that is ready for frames.</summary>
    public long Ahead { get; private set; }

    public long DiskBytes { get; private set; }

    public void AddFull(NumberedFile segment)
    {
        Invariant.Require(_open.Count == 0, "a full segment was added after an empty one");
        _full.Enqueue(segment);
        DiskBytes += segment.Bytes;
    }

    public void AddEmpty(OpenSegment segment)
    {
        Invariant.Require(
            _open.Count == 0 || segment.Header.Number == Current.Header.Number + _open.Count, "the log's segments have a gap");
        _open.Enqueue(segment);
        Ahead += segment.Header.Bytes - _headerBytes;
        DiskBytes += segment.Header.Bytes;
    }

    public void Advance(int bytes)
    {
        Invariant.Require(bytes >= 0 && bytes <= Current.Header.Bytes - Offset, "a frame ran past the end of its segment");
        Offset += bytes;
        Ahead -= bytes;
    }

    /// <summary>
    /// Moves on to the next segment if the current one is full, and returns the space left in it: 0 if there is none.
    /// </summary>
    public int MakeRoom()
    {
        if (_open.Count == 0)
            return 0;

        if (Offset == Current.Header.Bytes && _open.Count > 1)
        {
            var (header, file) = _open.Dequeue();
            file.Dispose();
            _full.Enqueue(new NumberedFile(header.Number, header.Bytes));
            Offset = _headerBytes;
        }

        return Current.Header.Bytes - Offset;
    }

    /// <summary>Takes off the oldest segment, if it comes before the first that is needed.</summary>
    public bool TryTrim(long firstNeeded, out NumberedFile segment)
    {
        if (!_full.TryPeek(out segment) || segment.Number >= firstNeeded)
            return false;
        DiskBytes -= _full.Dequeue().Bytes;
        Invariant.Require(DiskBytes >= Ahead, "the log has more free space than its segments hold");
        return true;
    }

    public void Dispose()
    {
        while (_open.TryDequeue(out var segment))
            segment.File.Dispose();
    }
}
