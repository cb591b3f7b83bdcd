namespace K2Fast.Storage;

/// <summary>A place in key order, or just past either end. It is good until a stream is next added or removed.</summary>
internal struct IndexCursor(Slab streams, Slab nodes, TreeNode leaf, int slot)
{
    // Neighbours in key order are seldom neighbours in memory.
    private const int PrefetchDistance = 6;

    private TreeNode _leaf = leaf;
    private int _slot = slot;

    public readonly bool IsValid => !_leaf.IsNull && (uint)_slot < (uint)_leaf.Count;

    public readonly WriteStream Stream => new(streams, _leaf.Streams[_slot]);

    public void MoveNext()
    {
        _slot = Math.Min(_slot + 1, _leaf.Count);
        if (_slot == _leaf.Count && _leaf.Next != 0)
        {
            _leaf = new TreeNode(nodes, _leaf.Next);
            _slot = 0;
        }

        Prefetch(_slot + PrefetchDistance);
    }

    public void MovePrevious()
    {
        _slot = Math.Max(_slot - 1, -1);
        if (_slot < 0 && _leaf.Previous != 0)
        {
            _leaf = new TreeNode(nodes, _leaf.Previous);
            _slot = _leaf.Count - 1;
        }

        Prefetch(_slot - PrefetchDistance);
    }

    private readonly void Prefetch(int ahead)
    {
        if ((uint)ahead < (uint)_leaf.Count)
            new WriteStream(streams, _leaf.Streams[ahead]).Prefetch();
    }
}
