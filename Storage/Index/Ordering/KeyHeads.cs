using System.Buffers.Binary;
using System.Runtime.Intrinsics;

namespace K2Fast.Storage;

/// <summary>
/// A head is the four bytes of a key after its node's common prefix, padded with zeros, as a number. Where two heads differ
/// their keys differ the same way; where they tie, only the keys can tell.
/// </summary>
internal static class KeyHeads
{
    public static uint Of(ReadOnlySpan<byte> key, int prefixLength)
    {
        var rest = key[prefixLength..];
        if (rest.Length >= sizeof(uint))
            return BinaryPrimitives.ReadUInt32BigEndian(rest);

        var head = 0u;
        for (var i = 0; i < rest.Length; i++)
            head |= (uint)rest[i] << (24 - (8 * i));
        return head;
    }

    /// <summary>Looks at every head, without a branch on any, so that the cache lines of a cold node load side by side.</summary>
    public static int CountBelow(ReadOnlySpan<uint> heads, uint head) =>
        Vector256.IsHardwareAccelerated ? CountBelowBy256(heads, head)
        : Vector128.IsHardwareAccelerated ? CountBelowBy128(heads, head)
        : CountBelowOneByOne(heads, head);

    public static int CountBelowBy256(ReadOnlySpan<uint> heads, uint head)
    {
        // A lane that compares true is -1.
        var counts = Vector256<uint>.Zero;
        var wanted = Vector256.Create(head);
        for (; heads.Length >= Vector256<uint>.Count; heads = heads[Vector256<uint>.Count..])
            counts -= Vector256.LessThan(Vector256.Create(heads), wanted);
        return (int)Vector256.Sum(counts) + CountBelowOneByOne(heads, head);
    }

    public static int CountBelowBy128(ReadOnlySpan<uint> heads, uint head)
    {
        var counts = Vector128<uint>.Zero;
        var wanted = Vector128.Create(head);
        for (; heads.Length >= Vector128<uint>.Count; heads = heads[Vector128<uint>.Count..])
            counts -= Vector128.LessThan(Vector128.Create(heads), wanted);
        return (int)Vector128.Sum(counts) + CountBelowOneByOne(heads, head);
    }

    public static int CountBelowOneByOne(ReadOnlySpan<uint> heads, uint head)
    {
        var count = 0;
        foreach (var other in heads)
            count += other < head ? 1 : 0;
        return count;
    }
}
