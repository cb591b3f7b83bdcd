using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A list that may reach millions of items, in native pages. An item keeps its index when earlier ones go.</summary>
internal sealed class PagedList<T>(MemoryBudget budget) : IDisposable where T : unmanaged
{
    private const int PageBytes = 64 * 1024;

    private readonly List<NativeBuffer> _pages = [];
    private readonly Stack<NativeBuffer> _emptyPages = new();

    /// <summary>The index of the first item.</summary>
    public long Start { get; private set; }

    /// <summary>The index after the last item.</summary>
    public long End { get; private set; }

    /// <summary>The first items, as far as they lie in one page. The list must have had one.</summary>
    public Span<T> FirstPage => MemoryMarshal.Cast<byte, T>(_pages[0].Span);

    private static uint PerPage => (uint)(PageBytes / Unsafe.SizeOf<T>());

    public ref T this[long index]
    {
        get
        {
            var (page, slot) = Math.DivRem((ulong)(index - Start), PerPage);
            return ref MemoryMarshal.AsRef<T>(_pages[(int)page].Span[((int)slot * Unsafe.SizeOf<T>())..]);
        }
    }

    public void Add(in T item)
    {
        var page = (int)((End++ - Start) / PerPage);
        if (page == _pages.Count)
            _pages.Add(_emptyPages.TryPop(out var empty) ? empty : new NativeBuffer(budget));
        _pages[page].Append(item);
    }

    /// <summary>One empty page is kept, so that a list whose length hovers at a page's end allocates nothing.</summary>
    public T RemoveLast()
    {
        var item = this[--End];
        var page = (int)((End - Start) / PerPage);
        _pages[page].Truncate(_pages[page].Length - Unsafe.SizeOf<T>());
        if (page + 2 < _pages.Count)
            Free(_pages.Count - 1);
        return item;
    }

    /// <summary>Frees the pages that lie wholly before that index.</summary>
    public void DropBefore(long index)
    {
        for (; index - Start >= PerPage; Start += PerPage)
            Free(0);
    }

    public void Dispose() => _pages.ForEach(page => page.Dispose());

    private void Free(int page)
    {
        _pages[page].Dispose();
        _emptyPages.Push(_pages[page]);
        _pages.RemoveAt(page);
    }
}
