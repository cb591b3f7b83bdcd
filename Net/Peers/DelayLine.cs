using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Peers;

/// <summary>Frames that wait, in batches that each fall due at one moment, and leave in order.</summary>
internal sealed class DelayLine(MemoryBudget budget) : IDisposable
{
    private readonly ByteQueue _frames = new(budget);
    private readonly ByteQueue _batches = new(budget);
    private Batch _open;

    public int Bytes => _frames.Length;

    public long NextDue => _batches.IsEmpty ? Duration.Never : First.Due;

    /// <summary>The frames of the batch that is next due.</summary>
    public ReadOnlySpan<byte> Next => _frames.Bytes[..First.Bytes];

    private Batch First => MemoryMarshal.Read<Batch>(_batches.Bytes);

    /// <summary>Adds a frame to the open batch, and returns its body for the caller to fill.</summary>
    public Span<byte> Add(int length)
    {
        _open = _open with { Bytes = _open.Bytes + Frame.PrefixBytes + length, Frames = _open.Frames + 1 };
        return _frames.AddFrame(length);
    }

    /// <summary>Ends the open batch, if it has any frames.</summary>
    public void Seal(long due)
    {
        if (_open.Frames == 0)
            return;
        var batch = _open with { Due = due };
        _batches.Add(MemoryMarshal.AsBytes(new ReadOnlySpan<Batch>(in batch)));
        _open = default;
    }

    /// <summary>Returns how many frames it had.</summary>
    public int RemoveNext()
    {
        var batch = First;
        _frames.Take(batch.Bytes);
        _batches.Take(Unsafe.SizeOf<Batch>());
        return batch.Frames;
    }

    public void Dispose()
    {
        _frames.Dispose();
        _batches.Dispose();
        _open = default;
    }

    private readonly record struct Batch(long Due, int Bytes, int Frames);
}
