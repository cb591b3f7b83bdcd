namespace K2Fast.Client;

/// <summary>
/// What the next attempt of a transaction reserves, so that it cannot conflict: whatever earlier attempts tried to write. If they
/// keep writing somewhere new, it is one range that widens until it holds them, at worst the whole key space.
/// </summary>
internal sealed class Reservations
{
    private const int MostRanges = 1000;
    private const int MostBytes = 128 * 1024;

    /// <summary>In the order they were first written, since the first picks the recorder. A single key is a range too.</summary>
    private readonly List<KeyRange> _ranges = [];

    private int _misses;

    /// <summary>Takes in the keys and ranges of an attempt that conflicted.</summary>
    public void Learn(ReadOnlySpan<byte> tried)
    {
        var (reserved, size) = (_ranges.Count, _ranges.Sum(SizeOf));
        var known = _ranges.ToHashSet();
        var wide = _ranges.FindAll(range => !IsOneKey(range));
        foreach (var operation in new Operations(tried))
        {
            var range = operation.Kind == OperationKind.Reserve ? KeyRange.Only(operation.Key.ToArray()) : KeyRange.Of(operation);
            if (wide.Exists(other => other.Covers(range)))
                continue;

            if (_ranges.Count > MostRanges)
            {
                _ranges[^1] = _ranges[^1].Spanning(range);
            }
            else if (known.Add(range))
            {
                _ranges.Add(range);
                size += SizeOf(range);
            }
        }

        var missed = reserved > 0 && _ranges.Count > reserved;
        if (!missed && _ranges.Count <= MostRanges && size <= MostBytes)
            return;

        var span = _ranges.Aggregate((all, range) => all.Spanning(range));
        _misses += missed ? 1 : 0;
        _ranges.Clear();
        _ranges.Add(_misses < 2 ? span : Widen(span));
    }

    public void WriteTo(OperationBuffer step)
    {
        foreach (var range in _ranges)
        {
            if (IsOneKey(range))
                step.Append(OperationKind.Reserve, range.From.Span, default);
            else
                step.Append(OperationKind.ReserveRange, range.From.Span, range.To.Span);
        }
    }

    private static int SizeOf(KeyRange range) => range.From.Length + (IsOneKey(range) ? 0 : range.To.Length);

    private static bool IsOneKey(KeyRange range) =>
        range.From.Length > 0 && range.To.Span is [.. var key, 0] && key.SequenceEqual(range.From.Span);

    /// <summary>Everything under the bounds' common prefix, which is halved with each further miss.</summary>
    private KeyRange Widen(KeyRange span)
    {
        var common = span.From.Span.CommonPrefixLength(span.To.Span);
        return KeyRange.Prefix(span.From.Memory[..(_misses == 2 ? common : common / 2)]).Spanning(span);
    }
}
