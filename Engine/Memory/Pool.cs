namespace K2Fast.Engine;

internal abstract class Pooled : IDisposable
{
    /// <summary>Names this record in its pool, for as long as the pool lasts.</summary>
    public uint Slot { get; set; }

    /// <summary>Its place among the records in use.</summary>
    public int Place { get; set; }

    /// <summary>Makes it ready for its next use.</summary>
    public abstract void Reset();

    public abstract void Dispose();
}

/// <summary>A loop's free list. It grows to the most records ever in use at once, which admission bounds.</summary>
internal sealed class Pool<T>(Func<T> create) : IDisposable where T : Pooled
{
    private readonly List<T> _bySlot = [];

    // Those in use come first.
    private readonly List<T> _byPlace = [];

    public int InUse { get; private set; }

    public T this[uint slot] => _bySlot[(int)slot];

    public T Rent()
    {
        if (InUse == _byPlace.Count)
        {
            var created = create();
            created.Slot = (uint)InUse;
            created.Place = InUse;
            _bySlot.Add(created);
            _byPlace.Add(created);
        }

        return _byPlace[InUse++];
    }

    public void Return(T record)
    {
        Invariant.Require(record.Place < InUse, "a record went back to its pool twice");
        record.Reset();
        var last = _byPlace[--InUse];
        (last.Place, record.Place) = (record.Place, InUse);
        _byPlace[last.Place] = last;
        _byPlace[record.Place] = record;
    }

    /// <summary>Visits the records in use. The one being visited may be returned meanwhile, but no other.</summary>
    public Enumerator GetEnumerator() => new(_byPlace, InUse);

    public void Dispose() => _bySlot.ForEach(record => record.Dispose());

    public struct Enumerator(List<T> records, int count)
    {
        private int _place = count;

        public readonly T Current => records[_place];

        public bool MoveNext() => --_place >= 0;
    }
}
