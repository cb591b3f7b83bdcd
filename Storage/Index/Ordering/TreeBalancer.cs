using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Splits, evens out and merges nodes, all in one way: it deals the slots of a few siblings out again, to as many nodes as they
/// need. Since four full nodes become five, and not one two, random inserts leave nodes more than four fifths full.
/// </summary>
internal sealed class TreeBalancer(Slab streams, Slab nodes)
{
    private const int Siblings = 4;
    private const int MostSlots = Siblings * TreeNode.Capacity;

    // Leaves room for a few inserts before the next deal.
    private const int FullestDealtNode = TreeNode.Capacity - 8;

    /// <summary>Deals out a child and its neighbours. The parent gains at most one child, and may lose all.</summary>
    public void Rebalance(TreeNode parent, int child)
    {
        var oldCount = Math.Min(Siblings, parent.Count);
        var first = Math.Clamp(child - (Siblings / 2), 0, parent.Count - oldCount);
        Span<TreeNode> hands = stackalloc TreeNode[Siblings + 1];
        var deck = new Deck(stackalloc uint[Deck.Words]);
        for (var i = 0; i < oldCount; i++)
        {
            hands[i] = new TreeNode(nodes, parent.Children[first + i]);
            hands[i].Prefetch();
        }

        foreach (var node in hands[..oldCount])
            deck.Collect(node);

        var newCount = (deck.Count + FullestDealtNode - 1) / FullestDealtNode;
        if (newCount > oldCount)
            hands[oldCount] = AddAfter(hands[oldCount - 1]);
        for (var i = newCount; i < oldCount; i++)
            Remove(hands[i]);

        parent.Splice(first, oldCount, newCount);
        for (var i = 0; i < newCount; i++)
        {
            deck.Deal(streams, hands[i], deck.Count * i / newCount, deck.Count * (i + 1) / newCount);
            parent.Streams[first + i] = hands[i].Streams[0];
            parent.Children[first + i] = hands[i].Handle;
        }

        parent.Fit(streams, first, newCount);
    }

    /// <summary>Starts a new last child with one slot of the old one, so that ascending keys leave full nodes behind.</summary>
    public void SplitOffLastSlot(TreeNode parent)
    {
        var full = new TreeNode(nodes, parent.Children[^1]);
        var last = AddAfter(full);
        last.Splice(0, 0, 1);
        last.Streams[0] = full.Streams[^1];
        if (!full.IsLeaf)
            last.Children[0] = full.Children[^1];
        last.Fit(streams, 0, 1);
        full.Splice(full.Count - 1, 1, 0);
        Adopt(parent, last);
    }

    /// <summary>Makes a node the parent's last child.</summary>
    public void Adopt(TreeNode parent, TreeNode child)
    {
        parent.Splice(parent.Count, 0, 1);
        parent.Streams[^1] = child.Streams[0];
        parent.Children[^1] = child.Handle;
        parent.Fit(streams, parent.Count - 1, 1);
    }

    private TreeNode AddAfter(TreeNode left)
    {
        var node = TreeNode.Create(nodes, left.IsLeaf);
        node.Previous = left.Handle;
        node.Next = left.Next;
        if (left.Next != 0)
            new TreeNode(nodes, left.Next).Previous = node.Handle;
        left.Next = node.Handle;
        return node;
    }

    private void Remove(TreeNode node)
    {
        if (node.Previous != 0)
            new TreeNode(nodes, node.Previous).Next = node.Next;
        if (node.Next != 0)
            new TreeNode(nodes, node.Next).Previous = node.Previous;
        nodes.Free(node.Handle);
    }

    /// <summary>The slots of some siblings, in order, each with the length of the prefix that its head follows.</summary>
    private ref struct Deck(Span<uint> space)
    {
        public const int Words = 4 * MostSlots;

        private readonly Span<uint> _streams = space[..MostSlots];
        private readonly Span<uint> _heads = space.Slice(MostSlots, MostSlots);
        private readonly Span<uint> _children = space.Slice(2 * MostSlots, MostSlots);
        private readonly Span<uint> _prefixLengths = space.Slice(3 * MostSlots, MostSlots);

        public int Count { get; private set; }

        public void Collect(TreeNode node)
        {
            node.Streams.CopyTo(_streams[Count..]);
            node.Heads.CopyTo(_heads[Count..]);
            node.Children.CopyTo(_children[Count..]);
            _prefixLengths.Slice(Count, node.Count).Fill((uint)node.PrefixLength);
            Count += node.Count;
        }

        public readonly void Deal(Slab streams, TreeNode node, int from, int to)
        {
            node.Splice(0, node.Count, to - from);
            _streams[from..to].CopyTo(node.Streams);
            _heads[from..to].CopyTo(node.Heads);
            if (!node.IsLeaf)
                _children[from..to].CopyTo(node.Children);
            node.FitPrefix(streams);

            // A head still holds if its prefix is as long as before, which spares reading most keys.
            var lengths = _prefixLengths[from..to];
            var firstStale = lengths.IndexOfAnyExcept((uint)node.PrefixLength);
            if (firstStale >= 0)
                node.FitHeads(streams, firstStale, lengths.LastIndexOfAnyExcept((uint)node.PrefixLength) + 1 - firstStale);
        }
    }
}
