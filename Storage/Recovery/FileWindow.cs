using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Reads a file from front to back in large pieces, and shows it in small ones.</summary>
internal sealed class FileWindow(IDiskFile file, MemoryBudget budget) : IDisposable
{
    private const int ReadBytes = 1024 * 1024;

    private readonly NativeBuffer _bytes = new(budget);
    private long _start;

    public IDiskFile File => file;

    public long Length { get; } = file.Length;

    /// <summary>The bytes at an offset, or fewer where the file ends. They are good until the next call.</summary>
    public ReadOnlySpan<byte> At(long offset, int count)
    {
        Invariant.Require(offset >= 0 && count >= 0, "a file was read at a negative offset or length");
        if (offset >= Length)
            return default;

        count = (int)Math.Min(count, Length - offset);
        if (offset < _start || offset + count > _start + _bytes.Length)
        {
            var passed = offset < _start ? _bytes.Length : (int)Math.Min(offset - _start, _bytes.Length);
            _bytes.Consume(passed);
            _start = offset;
            var kept = _bytes.Length;
            var wanted = (int)Math.Min(Math.Max(count, ReadBytes), Length - offset);
            _bytes.Truncate(kept + file.Read(offset + kept, _bytes.Extend(wanted - kept)));
        }

        var bytes = _bytes.Span[(int)(offset - _start)..];
        return bytes[..Math.Min(count, bytes.Length)];
    }

    public void Dispose()
    {
        _bytes.Dispose();
        file.Dispose();
    }
}
