using System.Numerics;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>Native memory that starts on a page, as writes that bypass the kernel's cache require.</summary>
internal sealed unsafe class AlignedBuffer(MemoryBudget budget) : IDisposable
{
    private const int Alignment = 4096;

    private void* _bytes;
    private int _capacity;

    /// <summary>Bytes of no particular value, good until the next call.</summary>
    public Span<byte> Take(int length)
    {
        if ((uint)length > (uint)_capacity)
        {
            Dispose();
            var capacity = checked((int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(length, Alignment)));
            _bytes = NativeMemory.AlignedAlloc((nuint)capacity, Alignment);
            _capacity = capacity;
            budget.Charge(capacity);
        }

        return new Span<byte>(_bytes, length);
    }

    public void Dispose()
    {
        NativeMemory.AlignedFree(_bytes);
        budget.Release(_capacity);
        _bytes = null;
        _capacity = 0;
    }
}
