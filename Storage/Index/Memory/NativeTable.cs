using System.Diagnostics;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>A growing list in native memory, charged to the budget. Keep it in one field, and never copy it.</summary>
internal unsafe struct NativeTable<T>(MemoryBudget budget) : IDisposable
    where T : unmanaged
{
    private T* _items;
    private int _capacity;

    public int Count { get; private set; }

    /// <summary>The reference is good until the next <see cref="Add"/>.</summary>
    public readonly ref T this[int index]
    {
        get
        {
            Debug.Assert((uint)index < (uint)Count, "the index is inside the table");
            return ref _items[index];
        }
    }

    /// <summary>Returns the new item's index.</summary>
    public int Add(T item)
    {
        if (Count == _capacity)
        {
            var capacity = Math.Max(4, 2 * _capacity);
            _items = (T*)NativeMemory.Realloc(_items, (nuint)capacity * (nuint)sizeof(T));
            budget.Charge((long)(capacity - _capacity) * sizeof(T));
            _capacity = capacity;
        }

        _items[Count] = item;
        return Count++;
    }

    public void Dispose()
    {
        NativeMemory.Free(_items);
        budget.Release((long)_capacity * sizeof(T));
        _items = null;
        _capacity = Count = 0;
    }
}
