using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Refers to a node of the tree: streams in key order, with their common prefix and their heads, so that a search seldom reads a
/// key. A branch also has a child for each stream, which is the first stream beneath that child.
/// </summary>
internal readonly unsafe struct TreeNode
{
    /// <summary>With the header, a leaf is 1 KiB.</summary>
    public const int Capacity = 120;

    private const int StoredPrefixBytes = 52;

    private readonly Layout* _node;

    public TreeNode(Slab nodes, uint handle)
    {
        _node = (Layout*)nodes.AddressOf(handle);
        Handle = handle;
    }

    public uint Handle { get; }

    public bool IsNull => Handle == 0;

    public bool IsLeaf => _node->IsLeaf;

    public int Count => _node->Count;

    public int PrefixLength => _node->PrefixLength;

    /// <summary>The node to the left on this level, or 0.</summary>
    public ref uint Previous => ref _node->Previous;

    /// <summary>The node to the right on this level, or 0.</summary>
    public ref uint Next => ref _node->Next;

    public Span<uint> Heads => new(_node->Heads, Count);

    public Span<uint> Streams => new(_node->Streams, Count);

    public Span<uint> Children => new(_node + 1, IsLeaf ? 0 : Count);

    public static TreeNode Create(Slab nodes, bool isLeaf)
    {
        var node = new TreeNode(nodes, nodes.Allocate(sizeof(Layout) + (isLeaf ? 0 : Capacity * sizeof(uint))));
        *node._node = new Layout { IsLeaf = isLeaf };
        return node;
    }

    public ReadOnlySpan<byte> KeyAt(Slab streams, int at) => new WriteStream(streams, Streams[at]).Key;

    /// <summary>How many of the node's keys are below the key, or, with <paramref name="orEqual"/>, not above it.</summary>
    public int CountBelow(Slab streams, ReadOnlySpan<byte> key, bool orEqual)
    {
        if (Count == 0)
            return 0;

        var prefix = PrefixLength <= StoredPrefixBytes
            ? new ReadOnlySpan<byte>(_node->Prefix, PrefixLength)
            : KeyAt(streams, 0)[..PrefixLength];
        if (!key.StartsWith(prefix))
            return key.SequenceCompareTo(prefix) < 0 ? 0 : Count;

        var heads = Heads;
        var head = KeyHeads.Of(key, prefix.Length);
        var low = KeyHeads.CountBelow(heads, head);
        if (low == heads.Length || heads[low] != head)
            return low;

        var high = head == uint.MaxValue ? heads.Length : low + KeyHeads.CountBelow(heads[low..], head + 1);
        while (low < high)
        {
            var middle = (low + high) / 2;
            var order = KeyAt(streams, middle).SequenceCompareTo(key);
            if (order < 0 || (orEqual && order == 0))
                low = middle + 1;
            else
                high = middle;
        }

        return low;
    }

    /// <summary>Replaces some slots with a number of others. The caller fills those, and then calls <see cref="Fit"/>.</summary>
    public void Splice(int at, int removed, int added)
    {
        var tail = Count - at - removed;
        ArgumentOutOfRangeException.ThrowIfGreaterThan(at + added + tail, Capacity);
        _node->Count = (byte)(at + added + tail);
        if (tail == 0 || removed == added)
            return;

        new Span<uint>(_node->Heads + at + removed, tail).CopyTo(Heads[(at + added)..]);
        new Span<uint>(_node->Streams + at + removed, tail).CopyTo(Streams[(at + added)..]);
        if (!IsLeaf)
            new Span<uint>((uint*)(_node + 1) + at + removed, tail).CopyTo(Children[(at + added)..]);
    }

    /// <summary>Brings the prefix and the heads up to date, after some slots were given new streams.</summary>
    public void Fit(Slab streams, int at, int count)
    {
        // Only a new first or last key can break the prefix.
        var oldLength = PrefixLength;
        if (count > 0 && (at == 0 || at + count == Count))
            FitPrefix(streams);

        if (PrefixLength == oldLength)
            FitHeads(streams, at, count);
        else
            FitHeads(streams, 0, Count);
    }

    public void FitPrefix(Slab streams)
    {
        var first = KeyAt(streams, 0);
        var length = first.CommonPrefixLength(KeyAt(streams, Count - 1));
        _node->PrefixLength = (ushort)length;
        first[..Math.Min(length, StoredPrefixBytes)].CopyTo(new Span<byte>(_node->Prefix, StoredPrefixBytes));
    }

    public void FitHeads(Slab streams, int at, int count)
    {
        foreach (var stream in Streams.Slice(at, count))
            new WriteStream(streams, stream).Prefetch();
        for (var i = at; i < at + count; i++)
            Heads[i] = KeyHeads.Of(KeyAt(streams, i), PrefixLength);
    }

    /// <summary>Starts to load the heads and the streams, so that their misses overlap with the header's.</summary>
    public void Prefetch()
    {
        for (var offset = 0; offset < sizeof(Layout); offset += 64)
            Cache.Prefetch((byte*)_node + offset);
    }

    /// <summary>In a branch, the children follow.</summary>
    [StructLayout(LayoutKind.Sequential)]
    private struct Layout
    {
        public uint Previous;
        public uint Next;
        public ushort PrefixLength;
        public byte Count;
        public bool IsLeaf;
        public fixed byte Prefix[StoredPrefixBytes];
        public fixed uint Heads[Capacity];
        public fixed uint Streams[Capacity];
    }
}
