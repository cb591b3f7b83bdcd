using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>How one slice of a walk ended. Its spans are good until the next slice, or until the versions change.</summary>
internal ref struct Slice
{
    public int Rows;

    /// <summary>Where the rest of the range starts or, in reverse, ends. Empty if the walk has come to the range's end.</summary>
    public ReadOnlySpan<byte> Resume;

    /// <summary>The transaction that the slice must wait for, if any. Its rows are then void.</summary>
    public Participant? Blocker;

    /// <summary>A key that the blocker holds.</summary>
    public ReadOnlySpan<byte> BlockedKey;
}

/// <summary>Walks a slice of a range as one reader sees it, and marks as much as it has covered as read.</summary>
internal sealed class RangeWalker(Shard shard, VersionFinder finder, EngineSettings settings)
{
    private readonly VersionStore _versions = shard.Versions;
    private readonly DeletedRanges _deleted = shard.Versions.Deleted;
    private readonly DeletionTracker _tracker = new(shard.Versions.Deleted, settings);
    private readonly byte[] _bound = new byte[Limits.BoundBytes];

    /// <summary>
    /// Appends each row to <paramref name="rows"/>, as an operation of that <paramref name="kind"/>. A count appends nothing.
    /// </summary>
    public Slice Walk(scoped in Scan scan, scoped in ReadRequest request, NativeBuffer rows, OperationKind kind)
    {
        var slice = default(Slice);
        _tracker.Begin(scan, request.Below);
        var stoppedAt = ReadRows(scan, request, rows, kind, out slice.Rows, out slice.Blocker);
        _tracker.OnBreak();
        if (!stoppedAt.IsNull)
        {
            slice.BlockedKey = stoppedAt.Key;
            slice.Resume = scan.IsReverse ? stoppedAt.Key : Keys.Successor(stoppedAt.Key, _bound);
        }

        if (request.View != 0)
            return slice;

        var from = stoppedAt.IsNull || !scan.IsReverse ? scan.From : slice.Resume;
        var to = stoppedAt.IsNull || scan.IsReverse ? scan.To : slice.Resume;
        _versions.MarkRange(from, to, request.Below);
        foreach (var holder in shard.Participants.RangeHolders)
        {
            if (holder.Transaction < request.Below && holder.HoldsRangeOverlapping(from, to, out var start))
            {
                settings.Note(RareBranch.ReadParkedOnRange);
                start.CopyTo(_bound);
                return new Slice { Blocker = holder, BlockedKey = _bound.AsSpan(0, start.Length) };
            }
        }

        return slice;
    }

    private static bool IsBeforeFarEnd(ReadOnlySpan<byte> key, in Scan scan) =>
        scan.IsReverse ? key.SequenceCompareTo(scan.From) >= 0 : Keys.IsBeforeEnd(key, scan.To);

    private static bool IsNewestDeletion(StreamView stream, EntryView entry) =>
        !entry.IsNull && entry.IsDeletion && entry.Kind == EntryKind.Version && entry.Timestamp == stream.Newest.Timestamp;

    /// <summary>Returns the last stream that it looked at, or null if it came to the end of the range.</summary>
    private StreamView ReadRows(
        scoped in Scan scan, in ReadRequest request, NativeBuffer rows, OperationKind kind,
        out int count, out Participant? blocker)
    {
        (count, blocker) = (0, null);
        var visited = 0;
        var cursor = scan.IsReverse ? _versions.SeekBefore(scan.To) : _versions.Seek(scan.From);
        while (cursor.IsValid && cursor.Current is var stream && IsBeforeFarEnd(stream.Key, scan))
        {
            blocker = finder.Find(stream, request, out var visible);
            if (blocker is not null)
                return stream;

            if (!IsNewestDeletion(stream, visible.Source))
                _tracker.OnBreak();
            else if (TrySkip(stream, visible.Source, scan.IsReverse, request, ref cursor))
                continue;

            if (visible.IsPresent)
            {
                var value = scan.IsKeysOnly ? default : visible.Value;
                if (scan.IsWithExpiry)
                    FoundValue.Append(rows, stream.Key, value, visible.ExpiresAt);
                else if (!scan.IsCount)
                    Operation.Append(rows, kind, stream.Key, value);
                if (++count == scan.Limit)
                    return stream;
            }

            if (++visited == settings.Slice || rows.Length >= request.ResultBytes)
            {
                settings.Note(RareBranch.ScanCutShort);
                return stream;
            }

            if (scan.IsReverse)
                cursor.MovePrevious();
            else
                cursor.MoveNext();
        }

        return default;
    }

    /// <summary>Moves the cursor past all the deletions around this one, if they are known and the reader sees them.</summary>
    private bool TrySkip(
        StreamView stream, scoped EntryView deletion, bool isReverse, scoped in ReadRequest request, ref KeyCursor cursor)
    {
        if (_deleted.Find(stream.Key) is not { } range)
        {
            _tracker.OnDeletion(stream, deletion);
            return false;
        }

        range.WasUsed = true;
        if (!finder.TrySeeAll(range.Deletions, request))
        {
            _tracker.OnBreak();
            return false;
        }

        settings.Note(RareBranch.DeletedRangeSkipped);
        cursor = isReverse ? _versions.SeekBefore(range.From) : _versions.Seek(range.To);
        _tracker.OnSkip(stream.Key);
        return true;
    }
}
