using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>Adds deltas to the version beneath them.</summary>
/// <remarks>
/// <para>
/// Whoever walks a stream hands in each delta that it passes, newest first, until it comes to an entry that has a value of its
/// own: a full version, or a delta that has its sum cached. The deltas are then added oldest first. The order matters, because
/// folding cannot fail: a sum stops at the ends of 64 bits, and a value that is no number stays as it is. A delta keeps the
/// expiry time beneath it, unless that has come: it then starts from 0, with none.
/// </para>
/// <para>
/// A sum may be cached only once no write can land beneath it. That is so under the mark of a read that has waited for every
/// older intent, and below the low-water mark, where the <see cref="DeltaSummer"/> sums each delta. So a read of a hot counter
/// walks only the deltas since the last read or the low-water mark, which is a fraction of a second unless a writer stays open.
/// </para>
/// </remarks>
internal sealed class DeltaFolder(VersionIndex index, MemoryBudget budget) : IDisposable
{
    private readonly NativeBuffer _deltas = new(budget.Buffers, keptCapacity: 64 * 1024);
    private readonly byte[] _text = new byte[Counter.LongestText];

    public void Begin() => _deltas.Clear();

    public void Add(EntryView delta) => _deltas.Append(delta.Entry.Handle);

    /// <param name="bottom">Where the walk ended. Null if nothing lies beneath the deltas.</param>
    /// <param name="caches">Whether the sums are final.</param>
    public VisibleValue Fold(EntryView bottom, bool caches)
    {
        if (_deltas.Length == 0 && (bottom.IsNull || !bottom.IsDelta))
            return new VisibleValue(bottom);

        var sum = Sum(bottom, caches);
        return new VisibleValue(sum.IsNumber ? Counter.Format(sum.Number, _text) : sum.Stored.Value, sum.ExpiresAt, sum.Epoch);
    }

    /// <summary>Folds the versions from that entry down, and passes over all that is undecided.</summary>
    /// <inheritdoc cref="Fold"/>
    public VisibleValue FoldCommitted(EntryView entry, bool caches)
    {
        Begin();
        for (; !entry.IsNull && (entry.Kind != EntryKind.Version || !entry.HasValue); entry = entry.Older)
        {
            if (entry.Kind == EntryKind.Version)
                Add(entry);
        }

        return Fold(entry, caches);
    }

    /// <summary>Whether the key expires at that time, by what has committed. It may have been written again before.</summary>
    public bool ExpiresAt(StreamView stream, long time) =>
        FoldCommitted(stream.Descend(stream.Newest, Expiry.TimestampOf(time)), caches: false).ExpiresAt == time;

    /// <summary>As <see cref="Fold"/>, for a caller that needs no text.</summary>
    public Total Sum(EntryView bottom, bool caches)
    {
        var total = TotalAt(bottom);
        var deltas = MemoryMarshal.Cast<byte, uint>(_deltas.Span);
        for (var place = deltas.Length - 1; place >= 0; place--)
        {
            var entry = index.EntryAt(deltas[place]);
            ref var delta = ref entry.ValueAs<Delta>();
            if (entry.Timestamp.Nanoseconds >= total.ExpiresAt)
                total = new Total { Epoch = total.Epoch };
            total.Number = Counter.SaturatingAdd(total.Number, delta.Amount);
            if (entry.Kind != EntryKind.Version)
                continue;

            total.Epoch = Math.Max(total.Epoch, Epochs.Of(entry));
            if (!caches)
                continue;

            delta.State = total.IsNumber ? SumState.Number : SumState.NotANumber;
            delta.Sum = total.IsNumber ? total.Number : total.Stored.Handle;
            delta.SumExpiresAt = total.ExpiresAt;
            delta.SumEpochTag = Epochs.TagFor(entry.Timestamp, total.Epoch);
        }

        return total;
    }

    public void Dispose() => _deltas.Dispose();

    private Total TotalAt(EntryView bottom)
    {
        if (bottom.IsNull)
            return new Total();

        var total = new Total { Epoch = bottom.Epoch, ExpiresAt = bottom.ExpiresAt };
        if (!bottom.TryGetNumber(out total.Number))
            total.Stored = bottom.IsDelta ? index.EntryAt((uint)bottom.Entry.ValueAs<Delta>().Sum) : bottom.Entry;
        return total;
    }

    internal struct Total()
    {
        public long Number;
        public long ExpiresAt = Expiry.NoTime;

        /// <summary>The version whose value is no number, if the deltas lie on one.</summary>
        public Entry Stored;
        public long Epoch;

        public readonly bool IsNumber => Stored.IsNull;
    }
}
