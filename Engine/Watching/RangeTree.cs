using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Finds the watchers whose ranges hold a key, in time that grows with the logarithm of their number. It is an interval tree: a
/// treap ordered by the ranges' starts, in which each node knows the furthest end beneath it.
/// </summary>
internal sealed class RangeTree
{
    private Node? _root;
    private long _added;

    public bool IsEmpty => _root is null;

    public void Add(Watcher watcher) =>
        _root = Insert(_root, new Node(watcher, Keys.Hash(BitConverter.GetBytes(_added++))));

    /// <summary>Does nothing if the watcher is not in the tree.</summary>
    public void Remove(Watcher watcher) => _root = Remove(_root, watcher);

    public void FindAll(ReadOnlySpan<byte> key, List<Watcher> found) => FindAll(_root, key, found);

    private static void FindAll(Node? node, ReadOnlySpan<byte> key, List<Watcher> found)
    {
        for (; node is not null && Keys.IsBeforeEnd(key, node.FurthestEnd); node = node.Right)
        {
            FindAll(node.Left, key, found);
            if (key.SequenceCompareTo(node.Watcher.From) < 0)
                return;
            if (Keys.IsBeforeEnd(key, node.Watcher.To))
                found.Add(node.Watcher);
        }
    }

    private static bool IsBefore(Watcher left, Watcher right) =>
        left.From.AsSpan().SequenceCompareTo(right.From) is var order && order != 0 ? order < 0 : left.Id < right.Id;

    private static Node Insert(Node? node, Node added)
    {
        if (node is null)
            return added;

        var goesLeft = IsBefore(added.Watcher, node.Watcher);
        var child = Insert(goesLeft ? node.Left : node.Right, added);
        if (child.Priority <= node.Priority)
            return goesLeft ? node.With(child, node.Right) : node.With(node.Left, child);
        return goesLeft
            ? child.With(child.Left, node.With(child.Right, node.Right))
            : child.With(node.With(node.Left, child.Left), child.Right);
    }

    private static Node? Remove(Node? node, Watcher watcher) =>
        node is null ? null
        : node.Watcher == watcher ? Join(node.Left, node.Right)
        : IsBefore(watcher, node.Watcher) ? node.With(Remove(node.Left, watcher), node.Right)
        : node.With(node.Left, Remove(node.Right, watcher));

    private static Node? Join(Node? left, Node? right) =>
        left is null || right is null ? left ?? right
        : left.Priority > right.Priority ? left.With(left.Left, Join(left.Right, right))
        : right.With(Join(left, right.Left), right.Right);

    private sealed class Node(Watcher watcher, ulong priority)
    {
        public Watcher Watcher { get; } = watcher;

        public ulong Priority { get; } = priority;

        public Node? Left { get; private set; }

        public Node? Right { get; private set; }

        public byte[] FurthestEnd { get; private set; } = watcher.To;

        /// <summary>Gives the node these children, and returns it.</summary>
        public Node With(Node? left, Node? right)
        {
            (Left, Right, FurthestEnd) = (left, right, Further(Further(Watcher.To, left), right));
            return this;
        }

        private static byte[] Further(byte[] end, Node? child) =>
            child is not null && end.Length > 0 && Keys.IsBeforeEnd(end, child.FurthestEnd) ? child.FurthestEnd : end;
    }
}
