using System.Numerics;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>
/// A stream of bytes from one thread to one other. Like a socket, it takes what fits and knows nothing of frames.
/// </summary>
internal sealed class ByteRing : IDisposable
{
    private readonly NativeBuffer _bytes;
    private readonly int _capacity;
    private Cursors _cursors;

    public ByteRing(int capacity, MemoryBudget budget)
    {
        if (!BitOperations.IsPow2(capacity))
            throw new ArgumentOutOfRangeException(nameof(capacity), capacity, "must be a power of two");
        _capacity = capacity;
        _bytes = new NativeBuffer(budget);
        _bytes.Extend(capacity);
    }

    /// <summary>
    /// Returns how many of the bytes fitted. If not all did, the reader's next <see cref="Release"/> says that the writer waits.
    /// </summary>
    public int Write(ReadOnlySpan<byte> bytes)
    {
        var count = WriteWhatFits(bytes);
        if (count == bytes.Length)
            return count;

        // A full fence, as in Release: either the reader sees the flag, or the second try sees the room that it made.
        Interlocked.Exchange(ref _cursors.WriterWaits, true);
        return count + WriteWhatFits(bytes[count..]);
    }

    /// <summary>The unread bytes, as far as the point where the ring wraps. They stay in place until they are released.</summary>
    public ReadOnlySpan<byte> Peek()
    {
        var start = OffsetOf(_cursors.Read);
        var unread = (int)(Volatile.Read(ref _cursors.Written) - _cursors.Read);
        return _bytes.Span.Slice(start, Math.Min(unread, _capacity - start));
    }

    /// <summary>Frees bytes that have been read. True if the writer waits for room, and should be woken.</summary>
    public bool Release(int count)
    {
        Interlocked.Add(ref _cursors.Read, count);
        return Volatile.Read(ref _cursors.WriterWaits) && Interlocked.Exchange(ref _cursors.WriterWaits, false);
    }

    public void Dispose() => _bytes.Dispose();

    private int WriteWhatFits(ReadOnlySpan<byte> bytes)
    {
        // The reader's cache line is fetched only when the room last seen has run out.
        if (Room < bytes.Length)
            _cursors.ReadAsLastSeen = Volatile.Read(ref _cursors.Read);

        var count = Math.Min(bytes.Length, Room);
        var start = OffsetOf(_cursors.Written);
        var beforeWrap = Math.Min(count, _capacity - start);
        bytes[..beforeWrap].CopyTo(_bytes.Span[start..]);
        bytes[beforeWrap..count].CopyTo(_bytes.Span);
        Volatile.Write(ref _cursors.Written, _cursors.Written + count);
        return count;
    }

    private int Room => _capacity - (int)(_cursors.Written - _cursors.ReadAsLastSeen);

    private int OffsetOf(long position) => (int)position & (_capacity - 1);

    /// <summary>Each side writes to a cache line of its own.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 3 * Apart)]
    private struct Cursors
    {
        private const int Apart = 128;

        [FieldOffset(Apart)] public long Written;
        [FieldOffset(Apart + 8)] public long ReadAsLastSeen;
        [FieldOffset(2 * Apart)] public long Read;
        [FieldOffset((2 * Apart) + 8)] public bool WriterWaits;
    }
}
