using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>Cuts a feed's pages into whole transactions. Only one that spans pages is copied.</summary>
internal sealed class PageSplitter
{
    private readonly Results.Sorter _sorter = new();

    /// <summary>What has come so far of a transaction that the cursor has not reached.</summary>
    private OperationBuffer? _part;
    private Timestamp _partAt;

    /// <summary>Fills the list with the transactions that this page completes, or else with a mark of progress.</summary>
    public void Split(in PulledPage page, List<FeedTransaction> whole)
    {
        whole.Clear();
        var results = page.Results;
        if (page.IsSnapshot)
        {
            whole.Add(new FeedTransaction(page.Cursor, new ChangeList(results, 0, page.Count), isSnapshot: true));
            return;
        }

        if (page.IsReopened)
            _part = null;
        for (var end = 0; end < page.Count;)
        {
            var at = TimestampIn(results[end]);
            var first = ++end;
            while (end < page.Count && results.KindAt(end) != OperationKind.Transaction)
                end++;

            if (_part is not null && at != _partAt)
                whole.Add(FinishPart());
            if (_part is null && at <= page.Cursor)
                whole.Add(Sorted(at, results, first, end - first));
            else
                Keep(at, results, first, end);
        }

        if (_part is not null && _partAt <= page.Cursor)
            whole.Add(FinishPart());
        if (whole.Count == 0)
            whole.Add(new FeedTransaction(page.Cursor));
    }

    private static Timestamp TimestampIn(Operation result) =>
        result.Kind == OperationKind.Transaction && MemoryMarshal.TryRead(result.Operand, out Timestamp at)
            ? at
            : throw new K2Exception(ErrorCode.Invalid, "the server sent a page of a feed that is malformed");

    private void Keep(Timestamp at, Results results, int first, int end)
    {
        (_part, _partAt) = (_part ?? new OperationBuffer(), at);
        for (var index = first; index < end; index++)
            _part.Append(results[index]);
    }

    private FeedTransaction FinishPart()
    {
        _ = Results.TryCopy(_part!.Span, out var results);
        _part = null;
        return Sorted(_partAt, results, 0, results.Count);
    }

    private FeedTransaction Sorted(Timestamp at, Results results, int first, int count)
    {
        _sorter.Sort(results, first, count);
        return new FeedTransaction(at, new ChangeList(results, first, count));
    }
}
