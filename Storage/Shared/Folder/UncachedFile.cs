using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Reads a segment that another process may be writing. Flushes bypass the kernel's cache, so a read through it that raced with
/// one could leave a stale page there for the next owner to believe.
/// </summary>
/// <param name="syncsReads">Whether what was read is made durable. A sync beforehand would miss a flush that lands late.</param>
internal sealed class UncachedFile(IDiskFile file, bool syncsReads) : IDiskFile
{
    private const int PageBytes = 4096;

    private readonly AlignedBuffer _pages = new(new MemoryBudget(long.MaxValue));

    public long Length => file.Length;

    public int Read(long offset, Span<byte> bytes)
    {
        var before = (int)(offset % PageBytes);
        var pages = _pages.Take((before + bytes.Length + PageBytes - 1) & -PageBytes);
        var count = Math.Clamp(file.Read(offset - before, pages) - before, 0, bytes.Length);
        pages.Slice(before, count).CopyTo(bytes);
        if (syncsReads)
            file.Sync();
        return count;
    }

    public void Write(long offset, ReadOnlySpan<byte> bytes) => throw new NotSupportedException("The file is open for reading.");

    public void Sync() => file.Sync();

    public void Dispose()
    {
        _pages.Dispose();
        file.Dispose();
    }
}
