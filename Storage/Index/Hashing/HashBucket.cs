using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace K2Fast.Storage;

/// <summary>One cache line of a hash table: twelve streams, each with a byte of its hash.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct HashBucket
{
    public const int Slots = 12;
    public const byte FreeTag = 0;

    private const uint AllSlots = (1 << Slots) - 1;

    public fixed byte Tags[Slots];

    /// <summary>How many streams found this bucket full and lie further on. A search ends where none has passed.</summary>
    public int Passed;

    public fixed uint Streams[Slots];

    public uint UsedSlots => ~SlotsTagged(FreeTag) & AllSlots;

    /// <summary>The slot that holds the stream, or -1.</summary>
    public int SlotOf(uint stream, byte tag)
    {
        for (var slots = SlotsTagged(tag); slots != 0; slots &= slots - 1)
        {
            if (Streams[BitOperations.TrailingZeroCount(slots)] == stream)
                return BitOperations.TrailingZeroCount(slots);
        }

        return -1;
    }

    /// <summary>One bit for each slot that has the tag.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint SlotsTagged(byte tag) => Vector128.IsHardwareAccelerated ? SlotsTaggedBy128(tag) : SlotsTaggedOneByOne(tag);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public uint SlotsTaggedBy128(byte tag) =>
        Vector128.Equals(Vector128.LoadUnsafe(ref Tags[0]), Vector128.Create(tag)).ExtractMostSignificantBits() & AllSlots;

    public uint SlotsTaggedOneByOne(byte tag)
    {
        var slots = 0u;
        for (var slot = 0; slot < Slots; slot++)
            slots |= (Tags[slot] == tag ? 1u : 0u) << slot;
        return slots;
    }
}
