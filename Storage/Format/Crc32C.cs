using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;

namespace K2Fast.Storage;

/// <summary>The Castagnoli checksum, by the processor's own instruction where it has one.</summary>
internal static class Crc32C
{
    private const uint ReversedPolynomial = 0x82F63B78;

    private static readonly uint[] Remainders = [.. Enumerable.Range(0, 256).Select(RemainderOf)];

    /// <summary>The checksum of some bytes, or, given that of what came before them, of the two together.</summary>
    public static uint Of(ReadOnlySpan<byte> bytes, uint before = 0) =>
        Sse42.IsSupported || Crc32.IsSupported ? ByInstruction(bytes, before) : ByTable(bytes, before);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static uint ByInstruction(ReadOnlySpan<byte> bytes, uint before)
    {
        var crc = ~before;
        foreach (var word in MemoryMarshal.Cast<byte, ulong>(bytes))
            crc = BitOperations.Crc32C(crc, word);
        foreach (var last in bytes[(bytes.Length & -sizeof(ulong))..])
            crc = BitOperations.Crc32C(crc, last);
        return ~crc;
    }

    public static uint ByTable(ReadOnlySpan<byte> bytes, uint before)
    {
        var crc = ~before;
        foreach (var next in bytes)
            crc = Remainders[(byte)(crc ^ next)] ^ (crc >> 8);
        return ~crc;
    }

    public static uint OfValue<T>(in T value) where T : unmanaged => Of(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    private static uint RemainderOf(int value) =>
        Enumerable.Range(0, 8).Aggregate((uint)value, (crc, _) => (crc >> 1) ^ ((crc & 1) * ReversedPolynomial));
}
