using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A priority queue that may reach millions of items: a binary heap in native pages, with the least on top.</summary>
internal sealed class NativeHeap<T>(MemoryBudget budget) : IDisposable where T : unmanaged, IComparable<T>
{
    private readonly PagedList<T> _items = new(budget);

    public long Count => _items.End;

    public T Least => _items[0];

    public void Add(in T item)
    {
        _items.Add(item);
        var place = Count - 1;
        for (; place > 0 && item.CompareTo(_items[(place - 1) / 2]) < 0; place = (place - 1) / 2)
            _items[place] = _items[(place - 1) / 2];
        _items[place] = item;
    }

    public T RemoveLeast()
    {
        var (least, last) = (Least, _items.RemoveLast());
        long place = 0;
        for (var child = 1L; child < Count; place = child, child = (2 * child) + 1)
        {
            if (child + 1 < Count && _items[child + 1].CompareTo(_items[child]) < 0)
                child++;
            if (last.CompareTo(_items[child]) <= 0)
                break;
            _items[place] = _items[child];
        }

        if (Count > 0)
            _items[place] = last;
        return least;
    }

    public void Dispose() => _items.Dispose();
}
