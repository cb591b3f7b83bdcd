using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Keeps streams in key order: a B+tree that holds no key of its own. Between calls no node is full, and only the root is empty.
/// Its memory goes with the slab of its nodes.
/// </summary>
internal sealed class StreamTree(Slab streams, Slab nodes)
{
    private const int SparseCount = TreeNode.Capacity / 3;

    private readonly TreeBalancer _balancer = new(streams, nodes);
    private TreeNode _root = TreeNode.Create(nodes, isLeaf: true);

    /// <summary>The tree must not hold the stream's key.</summary>
    public void Add(WriteStream stream)
    {
        var last = LastLeaf();
        var isLast = last.Count == 0 || stream.Key.SequenceCompareTo(last.KeyAt(streams, last.Count - 1)) > 0;
        Add(_root, stream, isLast);
        if (_root.Count == TreeNode.Capacity)
        {
            var full = _root;
            _root = TreeNode.Create(nodes, isLeaf: false);
            _balancer.Adopt(_root, full);
            Relieve(_root, 0, isLast);
        }
    }

    /// <summary>The tree must hold the stream.</summary>
    public void Remove(WriteStream stream)
    {
        Remove(_root, stream);
        while (!_root.IsLeaf && _root.Count == 1)
        {
            var old = _root;
            _root = ChildOf(old, 0);
            nodes.Free(old.Handle);
        }
    }

    /// <summary>Makes the tree refer to a copy of a stream, in place of the stream, which it must hold.</summary>
    public void Replace(WriteStream stream, WriteStream copy)
    {
        var node = _root;
        while (!node.IsLeaf)
        {
            var at = node.CountBelow(streams, copy.Key, orEqual: true) - 1;
            if (node.Streams[at] == stream.Handle)
                node.Streams[at] = copy.Handle;
            node = ChildOf(node, at);
        }

        node.Streams[node.Streams.IndexOf(stream.Handle)] = copy.Handle;
    }

    /// <summary>
    /// Returns the leaf in which a key belongs, having moved each node on the way to it whose page is being evacuated.
    /// </summary>
    public TreeNode RelocatePathTo(ReadOnlySpan<byte> key)
    {
        var node = _root = Relocate(_root);
        while (!node.IsLeaf)
        {
            var at = Math.Max(0, node.CountBelow(streams, key, orEqual: true) - 1);
            var child = Relocate(ChildOf(node, at));
            node.Children[at] = child.Handle;
            node = child;
        }

        return node;
    }

    public IndexCursor Seek(ReadOnlySpan<byte> from)
    {
        var cursor = LastBelow(from);
        cursor.MoveNext();
        return cursor;
    }

    public IndexCursor SeekBefore(ReadOnlySpan<byte> to)
    {
        if (!to.IsEmpty)
            return LastBelow(to);

        var last = LastLeaf();
        return new IndexCursor(streams, nodes, last, last.Count - 1);
    }

    /// <summary>Asserts the shape of every node. The order of keys across leaves is left to the caller's walk.</summary>
    public void CheckInvariants() => CheckBeneath(_root);

    /// <summary>Returns the node's height.</summary>
    private int CheckBeneath(TreeNode node)
    {
        Invariant.Require(node.Count < TreeNode.Capacity, "a tree node was left full");
        Invariant.Require(node.Count > 0 || (node.Handle == _root.Handle && node.IsLeaf), "a tree node was left empty");
        Invariant.Require(node.Next == 0 || new TreeNode(nodes, node.Next).Previous == node.Handle, "a sibling link is broken");

        var height = 0;
        for (var at = 0; at < node.Count; at++)
        {
            Invariant.Require(node.CountBelow(streams, node.KeyAt(streams, at), orEqual: false) == at, "a node's search is off");
            if (node.IsLeaf)
                continue;

            var child = ChildOf(node, at);
            var above = CheckBeneath(child) + 1;
            Invariant.Require(at == 0 || above == height, "the tree's leaves are at different depths");
            Invariant.Require(child.Streams[0] == node.Streams[at], "a branch does not name the first stream of its child");
            height = above;
        }

        return height;
    }

    private IndexCursor LastBelow(ReadOnlySpan<byte> key)
    {
        var node = _root;
        while (!node.IsLeaf)
        {
            node = ChildOf(node, Math.Max(0, node.CountBelow(streams, key, orEqual: false) - 1));
            node.Prefetch();
        }

        return new IndexCursor(streams, nodes, node, node.CountBelow(streams, key, orEqual: false) - 1);
    }

    private void Add(TreeNode node, WriteStream stream, bool isLast)
    {
        var below = isLast ? node.Count : node.CountBelow(streams, stream.Key, orEqual: false);
        if (node.IsLeaf)
        {
            node.Splice(below, 0, 1);
            SetStream(node, below, stream.Handle);
            return;
        }

        var at = Math.Max(0, below - 1);
        var child = ChildOf(node, at);
        if (!isLast)
            child.Prefetch();
        Add(child, stream, isLast);
        if (child.Count == TreeNode.Capacity)
            Relieve(node, at, isLast);
        else if (below == 0)
            SetStream(node, 0, stream.Handle);
    }

    private void Relieve(TreeNode parent, int fullChild, bool isLast)
    {
        if (isLast)
            _balancer.SplitOffLastSlot(parent);
        else
            _balancer.Rebalance(parent, fullChild);
    }

    private void Remove(TreeNode node, WriteStream stream)
    {
        if (node.IsLeaf)
        {
            var slot = node.Streams.IndexOf(stream.Handle);
            if (slot < 0)
                throw new InvalidOperationException("the stream is not in the index");
            node.Splice(slot, 1, 0);
            return;
        }

        var at = node.CountBelow(streams, stream.Key, orEqual: true) - 1;
        var child = ChildOf(node, at);
        child.Prefetch();
        Remove(child, stream);
        if (child.Count < SparseCount)
            _balancer.Rebalance(node, at);
        else if (node.Streams[at] == stream.Handle)
            SetStream(node, at, child.Streams[0]);
    }

    /// <summary>The caller links the result to its parent.</summary>
    private TreeNode Relocate(TreeNode node)
    {
        var copy = new TreeNode(nodes, nodes.Relocate(node.Handle));
        if (copy.Handle == node.Handle)
            return node;

        if (copy.Previous != 0)
            new TreeNode(nodes, copy.Previous).Next = copy.Handle;
        if (copy.Next != 0)
            new TreeNode(nodes, copy.Next).Previous = copy.Handle;
        nodes.Free(node.Handle);
        return copy;
    }

    private void SetStream(TreeNode node, int at, uint stream)
    {
        node.Streams[at] = stream;
        node.Fit(streams, at, 1);
    }

    private TreeNode LastLeaf()
    {
        var node = _root;
        while (!node.IsLeaf)
            node = ChildOf(node, node.Count - 1);
        return node;
    }

    private TreeNode ChildOf(TreeNode branch, int at) => new(nodes, branch.Children[at]);
}
