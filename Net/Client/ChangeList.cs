using System.Collections;

namespace K2Fast.Client;

/// <summary>The changes of one <see cref="FeedTransaction"/>. They are read in place, from the page that brought them.</summary>
public readonly struct ChangeList : IReadOnlyList<KeyChange>
{
    private readonly Results _page;
    private readonly int _first;

    internal ChangeList(Results page, int first, int count) => (_page, _first, Count) = (page, first, count);

    /// <inheritdoc/>
    public int Count { get; }

    /// <inheritdoc/>
    public KeyChange this[int index]
    {
        get
        {
            ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)index, (uint)Count, nameof(index));
            return new KeyChange(_page, _first + index);
        }
    }

    /// <summary>Walks the changes without allocating.</summary>
    public Enumerator GetEnumerator() => new(this);

    IEnumerator<KeyChange> IEnumerable<KeyChange>.GetEnumerator() => GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

    /// <summary>Walks a <see cref="ChangeList"/>.</summary>
    public struct Enumerator : IEnumerator<KeyChange>
    {
        private readonly ChangeList _changes;
        private int _index;

        internal Enumerator(ChangeList changes) => (_changes, _index) = (changes, -1);

        /// <inheritdoc/>
        public readonly KeyChange Current => _changes[_index];

        readonly object IEnumerator.Current => Current;

        /// <inheritdoc/>
        public bool MoveNext() => ++_index < _changes.Count;

        void IEnumerator.Reset() => _index = -1;

        readonly void IDisposable.Dispose()
        {
        }
    }
}
