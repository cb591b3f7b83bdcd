using System.Runtime.InteropServices;
using BenchmarkDotNet.Attributes;
using K2Fast.Storage;

namespace K2Fast.Perf;

/// <summary>The search inside one full node of the tree, and one bucket of the hash table, in each of its forms.</summary>
public class NodeSearch
{
    private readonly uint[] _heads = [.. Enumerable.Range(0, TreeNode.Capacity).Select(place => (uint)place << 25)];
    private HashBucket _bucket = MemoryMarshal.Read<HashBucket>([.. Enumerable.Range(1, 64).Select(tag => (byte)tag)]);
    private uint _wanted;

    private uint Next => _wanted += 0x9E3779B9;

    [Benchmark]
    public int HeadsBy256() => KeyHeads.CountBelowBy256(_heads, Next);

    [Benchmark]
    public int HeadsBy128() => KeyHeads.CountBelowBy128(_heads, Next);

    [Benchmark]
    public int HeadsOneByOne() => KeyHeads.CountBelowOneByOne(_heads, Next);

    [Benchmark]
    public uint TagsBy128() => _bucket.SlotsTaggedBy128((byte)(Next >> 28));

    [Benchmark]
    public uint TagsOneByOne() => _bucket.SlotsTaggedOneByOne((byte)(Next >> 28));
}
