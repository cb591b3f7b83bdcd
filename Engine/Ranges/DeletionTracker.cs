using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Follows one slice of a walk, and records the runs of deletions that it passes in the shard's cache of them.</summary>
internal sealed class DeletionTracker(DeletedRanges ranges, EngineSettings settings)
{
    /// <summary>A shorter run is walked about as fast as it is skipped.</summary>
    private readonly int _shortestRun = Math.Max(1, settings.Slice / 32);

    private readonly byte[] _bound = new byte[Limits.BoundBytes];

    // The run of deletions that the walk is in, and the cached range that ends just before that run. All are good for one
    // slice only: compaction may move a stream between two slices, so each slice ends its run.
    private StreamView _first;
    private StreamView _last;
    private Deletions _run;
    private DeletedRange? _previous;

    private bool _isReverse;
    private long _readerTime;

    public void Begin(in Scan scan, Timestamp reader) =>
        (_run, _previous, _isReverse, _readerTime) = (default, ranges.FindJustBefore(scan), scan.IsReverse, reader.Nanoseconds);

    /// <summary>
    /// The walk has passed a key whose newest entry is this committed deletion, and which no cached range holds.
    /// </summary>
    public void OnDeletion(StreamView stream, EntryView deletion)
    {
        _first = _run.Keys == 0 ? stream : _first;
        _last = stream;
        var newest = Timestamp.Max(_run.Newest, deletion.Timestamp);
        _run = new Deletions(_run.Keys + 1, newest, Math.Max(_run.Epoch, deletion.Epoch), newest.Nanoseconds);
    }

    /// <summary>The walk is skipping the cached range that holds this key.</summary>
    public void OnSkip(ReadOnlySpan<byte> key)
    {
        // Even a short run is kept here, or the ranges on its two sides could never be joined.
        EndRun(shortest: _previous is null ? _shortestRun : 1);
        if (ranges.Find(key) is { } range)
            _previous = TryJoin(range.From, range.To, range.Deletions) ?? range;
        else
            _previous = null;
    }

    /// <summary>The walk has come to any other key, or to its end.</summary>
    public void OnBreak()
    {
        EndRun(_shortestRun);
        _previous = null;
    }

    private void EndRun(int shortest)
    {
        if (_run.Keys == 0)
            return;

        if (_run.Keys >= shortest)
        {
            var from = (_isReverse ? _last : _first).Key;
            var to = Keys.Successor((_isReverse ? _first : _last).Key, _bound);
            _previous = TryJoin(from, to, _run) ?? ranges.Add(from, to, _run);
        }
        else
        {
            _previous = null;
        }

        _run = default;
    }

    /// <summary>
    /// A reader can skip a range only if it sees all of it. So ranges are joined only if they were deleted within a time that is
    /// shorter than their age: a queue keeps a few, and an older reader walks at most its own age's worth of deletions.
    /// </summary>
    private DeletedRange? TryJoin(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, in Deletions deletions)
    {
        if (_previous is not { } previous)
            return null;

        var both = previous.Deletions.Plus(deletions);
        var newest = both.Newest.Nanoseconds;
        if (newest - both.FirstPartAt > _readerTime - newest)
            return null;
        return _isReverse ? ranges.Add(from, previous.To, both) : ranges.Add(previous.From, to, both);
    }
}
