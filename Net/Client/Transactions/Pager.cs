namespace K2Fast.Client;

/// <summary>What is left of a scan, and the page to ask for next.</summary>
internal sealed class Pager(KeyRange range, int? limit, ScanStyle style)
{
    /// <summary>
    /// The first page is small, because a page marks all that it covers as read, even if the caller stops at its first row.
    /// </summary>
    private const int FirstPageRows = 64;

    private const int MostPageRows = 4096;

    private KeyRange _range = range;
    private long _wanted = limit ?? long.MaxValue;
    private int _pageRows = limit is null ? FirstPageRows : 4 * FirstPageRows;

    public bool IsDone => _wanted == 0 || _range.IsEmpty;

    public Bytes From => _range.From;

    public Scan NextPage => new(_range.From.Span, _range.To.Span, (int)Math.Min(_wanted, _pageRows), style);

    public static ScanStyle StyleOf(bool isReverse, bool isKeysOnly) =>
        (isReverse ? ScanStyle.Reverse : ScanStyle.None) | (isKeysOnly ? ScanStyle.KeysOnly : ScanStyle.None);

    /// <summary>An older server cannot be asked for expiry times, and has none.</summary>
    public void FitTo(Connection connection)
    {
        if (!connection.Has(ServerFeatures.Expiry))
            style &= ~ScanStyle.WithExpiry;
    }

    /// <summary>Moves past a page, and returns how many of its results are rows.</summary>
    public int Advance(Results page)
    {
        var resumes = page.Count > 0 && page.KindAt(page.Count - 1) == OperationKind.Resume;
        var rows = (int)Math.Min(resumes ? page.Count - 1 : page.Count, _wanted);
        _wanted = resumes ? _wanted - rows : 0;
        _pageRows = Math.Min(4 * _pageRows, MostPageRows);
        if (resumes)
        {
            var next = page.KeyAt(page.Count - 1);
            _range = (style & ScanStyle.Reverse) != 0 ? _range with { To = next } : _range with { From = next };
        }

        return rows;
    }
}
