using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>
/// Bytes that wait to be sent or parsed. They are added at the back, taken from the front, and always contiguous.
/// </summary>
internal sealed class ByteQueue(MemoryBudget budget) : IDisposable
{
    private const int KeptBetweenTurns = 256 * 1024;
    private const int KeptWhenTrimmed = 1024;

    private NativeBuffer _buffer = new(budget.Buffers, KeptBetweenTurns);
    private NativeBuffer _spare = new(budget.Buffers, KeptBetweenTurns);
    private int _taken;

    public int Length => _buffer.Length - _taken;

    public int Capacity => _buffer.Capacity;

    public bool IsEmpty => _buffer.Length == 0;

    /// <summary>Good until the queue next changes.</summary>
    public ReadOnlySpan<byte> Bytes => _buffer.Span[_taken..];

    public void Add(ReadOnlySpan<byte> bytes) => _buffer.Append(bytes);

    /// <summary>Adds a frame, and returns its body for the caller to fill.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Span<byte> AddFrame(int length)
    {
        var frame = _buffer.Extend(Frame.PrefixBytes + length);
        BinaryPrimitives.WriteInt32LittleEndian(frame, length);
        return frame[Frame.PrefixBytes..];
    }

    public void Take(int count)
    {
        _taken += count;
        if (Length == 0)
        {
            _buffer.Clear();
            _taken = 0;
        }
        else if (_taken >= Length)
        {
            // Moving no more than was taken keeps the cost linear when a long queue leaves in small pieces.
            _buffer.Consume(_taken);
            _taken = 0;
        }
    }

    /// <summary>Gives back the memory that a burst has left behind.</summary>
    public void Trim()
    {
        if (Capacity <= KeptWhenTrimmed || Length > Capacity / 4)
            return;
        _spare.Append(Bytes);
        Dispose();
        (_buffer, _spare) = (_spare, _buffer);
    }

    /// <summary>Frees the memory. The queue is then empty, and may be used again.</summary>
    public void Dispose()
    {
        _buffer.Dispose();
        _taken = 0;
    }
}
