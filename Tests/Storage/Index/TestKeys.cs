using System.Text;

namespace K2Fast.Tests.Storage;

/// <summary>Families of keys that each lean on a different part of the index.</summary>
public enum KeyShape
{
    Random,

    /// <summary>Made of 00, 61 and FF alone: heads tie, padding looks like content, and keys are prefixes of others.</summary>
    EdgeBytes,

    Numbered,

    /// <summary>Prefixes longer than a node stores, which differ early, in the middle or late.</summary>
    LongPrefixes,
}

internal static class TestKeys
{
    public static readonly Comparer<byte[]> Order =
        Comparer<byte[]>.Create((left, right) => left.AsSpan().SequenceCompareTo(right));

    public static byte[] Numbered(int number) => Encoding.ASCII.GetBytes($"bench/ycsb/{number:D8}");

    public static byte[] Bytes(Random random, int length)
    {
        var bytes = new byte[length];
        random.NextBytes(bytes);
        return bytes;
    }

    public static byte[] Next(Random random, KeyShape shape) => shape switch
    {
        KeyShape.Random => Bytes(random, random.Next(1, 20)),
        KeyShape.EdgeBytes => random.GetItems<byte>([0x00, 0x61, 0xFF], random.Next(1, 15)),
        KeyShape.Numbered => Numbered(random.Next(200_000)),
        _ => [.. Run(random), .. Run(random), .. Bytes(random, random.Next(3))],
    };

    private static IEnumerable<byte> Run(Random random) => Enumerable.Repeat((byte)random.Next(2), 26 * random.Next(1, 4));
}
