using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// An upper bound on read marks, as a few segments that cover the key space. When there are too many, the narrowest are merged
/// and take the higher mark. So a mark spreads only to keys near the one that was read, and other parts of the key space stay
/// clear.
/// </summary>
internal sealed class CoarseMarks(EngineSettings settings, MemoryBudget budget) : IDisposable
{
    /// <summary>Keys that share this many bytes are not told apart.</summary>
    private const int BoundBytes = 52;

    private readonly NativeBuffer _segments = new(budget);

    /// <summary>In key order. Each runs to the start of the next. There are none until the first mark.</summary>
    private Span<Segment> Segments => MemoryMarshal.Cast<byte, Segment>(_segments.Span);

    public Timestamp MarkOf(ReadOnlySpan<byte> key) => _segments.Length == 0 ? default : Segments[IndexOf(BoundOf(key))].Mark;

    /// <param name="lowWater">Marks below it can refuse no write, so they need not be kept apart.</param>
    public void Raise(ReadOnlySpan<byte> key, Timestamp mark, long lowWater)
    {
        var (start, end) = (BoundOf(key), BoundOf(key));
        var hasEnd = TryIncrement(end);
        Raise(start, end, hasEnd, mark, lowWater);
    }

    /// <inheritdoc cref="Raise(ReadOnlySpan{byte}, Timestamp, long)"/>
    public void Raise(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, Timestamp mark, long lowWater)
    {
        // A key inside the range may have the same bound as the range's end, if that was cut short or ends as padding does.
        var end = BoundOf(to);
        var hasEnd = !to.IsEmpty && ((to.Length <= BoundBytes && to[^1] != 0) || TryIncrement(end));
        Raise(BoundOf(from), end, hasEnd, mark, lowWater);
    }

    public void Dispose() => _segments.Dispose();

    /// <summary>The key, cut or padded with zeros. A higher key never has a lower bound.</summary>
    private static Bound BoundOf(ReadOnlySpan<byte> key)
    {
        var bound = default(Bound);
        key[..Math.Min(key.Length, BoundBytes)].CopyTo(bound);
        return bound;
    }

    /// <summary>False if it was the highest bound.</summary>
    private static bool TryIncrement(Span<byte> bound)
    {
        var last = bound.LastIndexOfAnyExcept(byte.MaxValue);
        if (last < 0)
            return false;
        bound[last]++;
        bound[(last + 1)..].Clear();
        return true;
    }

    private static int Compare(ReadOnlySpan<byte> left, ReadOnlySpan<byte> right) => left.SequenceCompareTo(right);

    /// <summary>The more leading bits two different bounds share, the narrower is the segment between them.</summary>
    private static int SharedBits(ReadOnlySpan<byte> left, ReadOnlySpan<byte> right)
    {
        var bytes = left.CommonPrefixLength(right);
        return (8 * bytes) + BitOperations.LeadingZeroCount((uint)(left[bytes] ^ right[bytes]) << 24);
    }

    private void Raise(in Bound start, in Bound end, bool hasEnd, Timestamp mark, long lowWater)
    {
        if (hasEnd && Compare(start, end) >= 0)
            return;
        if (_segments.Length == 0)
            _segments.Append(default(Segment));

        var first = SplitAt(start);
        var past = hasEnd ? SplitAt(end) : Segments.Length;
        foreach (ref var segment in Segments[first..past])
            segment.Mark = Timestamp.Max(segment.Mark, mark);

        if (Segments.Length <= settings.CoarseMarks)
            return;
        Merge(lowWater, sharedBits: int.MaxValue);
        while (Segments.Length > settings.CoarseMarks * 3 / 4)
            Merge(lowWater, MedianSharedBits());
    }

    private int IndexOf(in Bound bound)
    {
        var segments = Segments;
        int low = 0, high = segments.Length - 1;
        while (low < high)
        {
            var middle = (low + high + 1) / 2;
            (low, high) = Compare(bound, segments[middle].Start) >= 0 ? (middle, high) : (low, middle - 1);
        }

        return low;
    }

    /// <summary>Returns the index of the segment that now starts at the bound.</summary>
    private int SplitAt(in Bound bound)
    {
        var index = IndexOf(bound);
        if (Compare(Segments[index].Start, bound) == 0)
            return index;

        _segments.Extend(Unsafe.SizeOf<Segment>());
        Segments[index..^1].CopyTo(Segments[(index + 1)..]);
        Segments[index + 1].Start = bound;
        return index + 1;
    }

    /// <summary>How narrow the segment would be that merges all from one index to another.</summary>
    private int SharedBits(int first, int last) =>
        last + 1 == Segments.Length ? 0 : SharedBits(Segments[first].Start, Segments[last + 1].Start);

    private int MedianSharedBits()
    {
        Span<int> pairs = stackalloc int[Segments.Length - 1];
        for (var index = 0; index < pairs.Length; index++)
            pairs[index] = SharedBits(index, index + 1);
        pairs.Sort();
        return pairs[pairs.Length / 2];
    }

    /// <summary>Merges neighbours if that loses nothing, or if they are at least so narrow together.</summary>
    private void Merge(long lowWater, int sharedBits)
    {
        var segments = Segments;
        var kept = 0;
        for (var index = 1; index < segments.Length; index++)
        {
            var higher = Timestamp.Max(segments[kept].Mark, segments[index].Mark);
            if (segments[kept].Mark == segments[index].Mark || higher.Nanoseconds < lowWater
                || SharedBits(kept, index) >= sharedBits)
                segments[kept].Mark = higher;
            else
                segments[++kept] = segments[index];
        }

        _segments.Truncate((kept + 1) * Unsafe.SizeOf<Segment>());
    }

    [InlineArray(BoundBytes)]
    private struct Bound
    {
        private byte _first;
    }

    private struct Segment
    {
        public Bound Start;
        public Timestamp Mark;
    }
}
