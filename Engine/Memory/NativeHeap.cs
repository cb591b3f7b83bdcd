using System.Runtime.CompilerServices;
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
        Raise(_items.FirstPage, Count - 1, item);
    }

    /// <summary>The last item nearly always belongs low, so the gap goes all the way down, and it rises from there.</summary>
    public T RemoveLeast()
    {
        var top = _items.FirstPage;
        var (least, last, count) = (top[0], _items.RemoveLast(), Count);
        long gap = 0;
        for (var child = 1L; child < count; gap = child, child = (2 * child) + 1)
        {
            child += child + 1 < count && At(top, child + 1).CompareTo(At(top, child)) < 0 ? 1 : 0;
            At(top, gap) = At(top, child);
        }

        if (count > 0)
            Raise(top, gap, last);
        return least;
    }

    public void Dispose() => _items.Dispose();

    private void Raise(Span<T> top, long gap, T item)
    {
        for (; gap > 0 && item.CompareTo(At(top, (gap - 1) >> 1)) < 0; gap = (gap - 1) >> 1)
            At(top, gap) = At(top, (gap - 1) >> 1);
        At(top, gap) = item;
    }

    /// <summary>Most steps are within the first page, and need not look for it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ref T At(Span<T> top, long index) => ref index < top.Length ? ref top[(int)index] : ref _items[index];
}
