using System.Buffers.Binary;

namespace K2Fast.Workloads;

/// <summary>
/// A value is eight random bytes, and then noise that follows from those and from its key's number. So it does not compress, and
/// one that is damaged, pieced together or stored under another key is found out with no record of what was written.
/// </summary>
internal static class Values
{
    /// <summary>Unless a workload says otherwise.</summary>
    public const int Length = 100;

    public static void Write(Span<byte> value, int key, ulong seed)
    {
        BinaryPrimitives.WriteUInt64LittleEndian(value, seed);
        var noise = new SplitMix(seed ^ new SplitMix((ulong)key).Next());
        for (var at = sizeof(ulong); at < value.Length; at += sizeof(ulong))
            BinaryPrimitives.WriteUInt64LittleEndian(value[Math.Min(at, value.Length - sizeof(ulong))..], noise.Next());
    }

    public static bool BelongsTo(ReadOnlySpan<byte> value, int key, int length = Length)
    {
        if (value.Length != length)
            return false;

        var expected = length <= Length ? stackalloc byte[length] : new byte[length];
        Write(expected, key, BinaryPrimitives.ReadUInt64LittleEndian(value));
        return value.SequenceEqual(expected);
    }
}
