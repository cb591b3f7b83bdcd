using K2Fast.Protocol;

namespace K2Fast.Engine;

internal abstract class Pooled : IDisposable
{
    /// <summary>Names this record in its pool, for as long as the pool lasts.</summary>
    public uint Slot { get; set; }

    /// <summary>Makes it ready for its next use.</summary>
    public abstract void Reset();

    /// <summary>Frees its native memory. It may still be used again.</summary>
    public abstract void Dispose();
}

/// <summary>A loop's free list. It grows to the most records ever in use at once, which admission bounds.</summary>
/// <param name="cacheLines">What a record spans, along with the lists and buffers that it owns.</param>
internal sealed class Pool<T>(Func<T> create, int cacheLines) : IDisposable where T : Pooled
{
    private readonly List<T> _records = [];

    // The slots, with those in use first, and where each is among them. Only numbers move, so no other record is touched.
    private readonly List<uint> _slots = [];
    private readonly List<int> _places = [];

    // The most records that have been in use at once: since the last trim, and in the interval before it.
    private int _recentPeak;
    private int _earlierPeak;

    public int InUse { get; private set; }

    public T this[uint slot] => _records[(int)slot];

    public T Rent()
    {
        if (InUse == _records.Count)
        {
            var created = create();
            created.Slot = (uint)InUse;
            _records.Add(created);
            _slots.Add(created.Slot);
            _places.Add(InUse);
        }

        // Records are rented in bursts, long after they were last used.
        if (InUse + 2 < _records.Count)
            Cache.Prefetch(this[_slots[InUse + 2]], cacheLines);
        _recentPeak = Math.Max(_recentPeak, InUse + 1);
        return this[_slots[InUse++]];
    }

    public void Return(T record)
    {
        var slots = _slots.AsSpan();
        var places = _places.AsSpan();
        var place = places[(int)record.Slot];
        Invariant.Require(place < InUse, "a record went back to its pool twice");
        record.Reset();

        var last = slots[--InUse];
        (slots[place], places[(int)last]) = (last, place);
        (slots[InUse], places[(int)record.Slot]) = (record.Slot, InUse);
    }

    /// <summary>Frees the buffers of the records that a burst needed, and that nobody has rented since the last call.</summary>
    public void Trim()
    {
        for (var place = _recentPeak; place < _earlierPeak; place++)
            this[_slots[place]].Dispose();
        (_earlierPeak, _recentPeak) = (_recentPeak, InUse);
    }

    /// <summary>Visits the records in use. The one being visited may be returned meanwhile, but no other.</summary>
    public Enumerator GetEnumerator() => new(this);

    public void Dispose() => _records.ForEach(record => record.Dispose());

    public struct Enumerator(Pool<T> pool)
    {
        private int _place = pool.InUse;

        public readonly T Current => pool[pool._slots[_place]];

        public bool MoveNext() => --_place >= 0;
    }
}
