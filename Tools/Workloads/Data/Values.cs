using System.Buffers.Binary;

namespace K2Fast.Workloads;

/// <summary>
/// A value is eight random bytes, and then noise that follows from those and from its key's number. So it does not compress, and
/// one that is damaged, pieced together or stored under another key is found out with no record of what was written.
/// </summary>
internal static class Values
{
    public const int Length = 100;

    public static void Write(Span<byte> value, int key, ulong seed)
    {
        BinaryPrimitives.WriteUInt64LittleEndian(value, seed);
        var noise = new SplitMix(seed ^ new SplitMix((ulong)key).Next());
        for (var at = sizeof(ulong); at < Length; at += sizeof(ulong))
            BinaryPrimitives.WriteUInt64LittleEndian(value[Math.Min(at, Length - sizeof(ulong))..], noise.Next());
    }

    public static bool BelongsTo(ReadOnlySpan<byte> value, int key)
    {
        if (value.Length != Length)
            return false;

        Span<byte> expected = stackalloc byte[Length];
        Write(expected, key, BinaryPrimitives.ReadUInt64LittleEndian(value));
        return value.SequenceEqual(expected);
    }
}
