using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// A run of records that wait to be shipped, each after its length, at positions that count those bytes as a log's do. No record
/// is split between pages, so any part of a page between two records can be shipped as it is.
/// </summary>
internal sealed class LogTail : IDisposable
{
    private readonly EngineSettings _settings;
    private readonly LogTailShare _share;
    private readonly List<NativeBuffer> _pages = [];
    private NativeBuffer? _spare;
    private int _lastLength;

    public LogTail(EngineSettings settings, LogTailShare share)
    {
        (_settings, _share) = (settings, share);
        share.Join();
    }

    public long Start { get; private set; }

    public long End { get; private set; }

    /// <summary>One log tail may borrow what the node's others leave of their share, until all of that is taken.</summary>
    public long MostBytes => Math.Max(_settings.ShipmentBytes, _share.Used < _share.Limit ? _share.Limit : _share.EvenPart);

    public ReadOnlySpan<byte> LastRecord => _pages[^1].Span[^_lastLength..];

    public Span<byte> Append(int length)
    {
        if (_pages.Count == 0 || _pages[^1].Length + sizeof(int) + length > _settings.ShipmentBytes)
        {
            _pages.Add(_spare ?? new NativeBuffer(_share, keptCapacity: _settings.ShipmentBytes));
            _spare = null;
        }

        End += sizeof(int) + length;
        _lastLength = length;
        return Frame.Put(_pages[^1].Extend(sizeof(int) + length), length);
    }

    /// <summary>The records from one position up to another, or as many of them as lie in one page.</summary>
    public ReadOnlySpan<byte> Read(long from, long through)
    {
        Invariant.Require(from >= Start && from <= End, "records were read that the log tail does not have");
        var page = _pages.Count - 1;
        var start = End - _pages[page].Length;
        while (start > from)
            start -= _pages[--page].Length;
        return _pages[page].Span[(int)(from - start)..(int)Math.Min(through - start, _pages[page].Length)];
    }

    /// <summary>Drops the pages that lie wholly before a position.</summary>
    public void DropBefore(long position)
    {
        while (_pages.Count > 1 && Start + _pages[0].Length <= position)
        {
            Start += _pages[0].Length;
            _spare?.Dispose();
            (_spare = _pages[0]).Clear();
            _pages.RemoveAt(0);
        }
    }

    /// <summary>Drops what no replica wants, and whatever exceeds the tail's share of memory even if one does.</summary>
    public void Trim(long wantedFrom, long durable)
    {
        var least = Math.Min(_settings.ShippingTailBytes, _share.EvenPart / 4);
        var most = Math.Min(4L * _settings.ShippingTailBytes, MostBytes);
        DropBefore(Math.Max(durable - most, Math.Min(wantedFrom, durable - least)));
    }

    /// <summary>Renumbers it, for records that were replayed before their positions were known.</summary>
    public void EndAt(long end) => (Start, End) = (Start + end - End, end);

    public void Dispose()
    {
        _pages.ForEach(page => page.Dispose());
        _spare?.Dispose();
        _share.Leave();
    }
}
