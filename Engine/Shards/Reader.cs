using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>Gets and scans. A read waits only for transactions that are older than it, so waits never form a cycle.</summary>
/// <param name="finalizer">Null at a replica, where every read is of a view.</param>
internal sealed class Reader(Shard shard, Finalizer? finalizer, Surroundings surroundings) : IDisposable
{
    private readonly VersionIndex _index = shard.Streams.Index;
    private readonly ReadMarks _marks = shard.Streams.Marks;
    private readonly Participants _participants = shard.Participants;
    private readonly ParkedReads _parked = shard.ParkedReads;
    private readonly EngineSettings _settings = surroundings.Settings;
    private readonly NativeBuffer _results = new(surroundings.Budget, keptCapacity: 64 * 1024);
    private readonly ViewFinder _view = new(shard, surroundings);
    private readonly byte[] _bound = new byte[Limits.BoundBytes];

    // The newest version that the results so far reveal. The client hears nothing until true time has passed it.
    private Timestamp _revealed;

    // The latest of their epochs. The reader commits in none earlier, so that no replica shows an effect without its cause.
    private long _epoch;

    public void Serve(Timestamp transaction, in ReadRequest request, ReadOnlySpan<byte> reads)
    {
        if (!reads.IsEmpty && surroundings.Outbox.IsCongested(request.ReplyTo.Coordinator))
        {
            _settings.Note(RareBranch.ReadDeferred);
            _parked.Deferred.Enqueue(_parked.Copy(transaction, request, reads, surroundings.Uptime));
        }
        else
        {
            Run(transaction, request, reads);
        }
    }

    /// <summary>Runs the reads whose blockers have been resolved.</summary>
    public void ServeReady()
    {
        while (_parked.Ready.TryDequeue(out var read))
            RunOrDefer(read);
    }

    /// <summary>Runs the reads for whose results there is room again.</summary>
    public void ServeDeferred()
    {
        for (var left = _parked.Deferred.Count; left > 0; left--)
            RunOrDefer(_parked.Deferred.Dequeue());
    }

    /// <inheritdoc cref="Owner.TryRead"/>
    public bool TryGet(ReadOnlySpan<byte> key, ulong hash, Timestamp reader, out Entry version)
    {
        version = default;
        var request = new ReadRequest { Below = reader };
        return Check(reader, request) == Refusal.None && Find(key, hash, request, out version) is null;
    }

    public void Dispose() => _results.Dispose();

    private void RunOrDefer(ParkedRead read)
    {
        if (!surroundings.Outbox.IsCongested(read.Request.ReplyTo.Coordinator))
        {
            Run(read.Transaction, read.Request, read.Reads.Span);
            _parked.Return(read);
        }
        else if (_parked.IsStale(read, surroundings.Uptime))
        {
            _parked.Drop(read);
        }
        else
        {
            _parked.Deferred.Enqueue(read);
        }
    }

    private void Run(Timestamp transaction, in ReadRequest request, ReadOnlySpan<byte> reads)
    {
        if (!reads.IsEmpty && Check(transaction, request) is var refusal and not Refusal.None)
        {
            surroundings.Outbox.Refuse(request.ReplyTo, shard.Id, transaction, refusal);
            return;
        }

        (_revealed, _epoch) = (default, 0);
        _view.Reset();
        Participant? blocker = null;
        foreach (var read in new Operations(reads))
        {
            // The rest go on after one is blocked, to leave their marks: no write slips under a reader that is parked.
            var blockerOfThis = read.Kind == OperationKind.Scan ? Scan(Protocol.Scan.Of(read), request) : Get(read.Key, request);
            blocker ??= blockerOfThis;
        }

        if (_view.HasExpired)
            surroundings.Outbox.Refuse(request.ReplyTo, shard.Id, transaction, Refusal.HistoryGone);
        else if ((blocker ?? _view.Doubt) is { } awaited)
            _parked.Copy(transaction, request, reads, surroundings.Uptime).WaitFor(awaited);
        else
            surroundings.Outbox.Answer(request.ReplyTo, shard.Id, transaction, _revealed, _results.Span, _epoch);

        if (blocker is not null)
            finalizer!.PushForReader(blocker);
        _results.Clear();
    }

    private Refusal Check(Timestamp transaction, in ReadRequest request)
    {
        if (request.Below.Nanoseconds < shard.Watermarks.CollectionPoint)
        {
            _settings.Note(RareBranch.ReadExpired);
            return Refusal.HistoryGone;
        }

        var missesOwnWrites = request.SeesOwnWrites && request.Sequence > 0
            && _participants.Find(transaction)?.Sequence != request.Sequence;
        return missesOwnWrites ? Refusal.WritesLost : Refusal.None;
    }

    /// <summary>Adds the key's result, or returns the transaction to wait for.</summary>
    private Participant? Get(ReadOnlySpan<byte> key, in ReadRequest request)
    {
        if (Find(key, _index.Hash(key), request, out var visible) is { } blocker)
            return blocker;

        if (visible.IsNull || visible.IsDeletion)
        {
            Operation.Append(_results, OperationKind.Absent, default, default);
        }
        else if (_results.Length < request.ResultBytes)
        {
            Operation.Append(_results, OperationKind.Found, default, visible.Value);
        }
        else
        {
            _settings.Note(RareBranch.ValueSkipped);
            Operation.Append(_results, OperationKind.Skipped, default, default);
        }

        return null;
    }

    /// <summary>Marks the key, and then does as <see cref="FindVisible"/>.</summary>
    private Participant? Find(ReadOnlySpan<byte> key, ulong hash, in ReadRequest request, out Entry visible)
    {
        visible = default;
        var stream = _index.Find(key, hash);
        if (request.View == 0)
            _marks.Raise(stream, hash, request.Below);

        foreach (var holder in request.View == 0 ? _participants.RangeHolders : [])
        {
            if (holder.Transaction < request.Below && holder.HoldsRangeWith(key))
                return BlockedBy(holder, RareBranch.ReadParkedOnRange);
        }

        return stream.IsNull ? null : FindVisible(stream, request, out visible);
    }

    /// <summary>
    /// Adds one page of rows, or returns the transaction to wait for. Either way it marks the range as far as it got.
    /// </summary>
    private Participant? Scan(in Scan scan, in ReadRequest request)
    {
        var stoppedAt = ReadRows(scan, request, out var blocker);
        scoped ReadOnlySpan<byte> from = scan.From, to = scan.To;
        if (!stoppedAt.IsNull)
        {
            if (scan.IsReverse)
                from = stoppedAt.Key;
            else
                to = Keys.Successor(stoppedAt.Key, _bound);
            Operation.Append(_results, OperationKind.Resume, scan.IsReverse ? from : to, default);
        }

        if (request.View != 0)
            return null;

        _marks.Raise(from, to, request.Below);
        foreach (var holder in _participants.RangeHolders)
        {
            if (holder.Transaction < request.Below && holder.HoldsRangeOverlapping(from, to))
                return BlockedBy(holder, RareBranch.ReadParkedOnRange);
        }

        return blocker;
    }

    /// <summary>Returns the last stream that it looked at, or null if it came to the end of the range.</summary>
    private WriteStream ReadRows(scoped in Scan scan, in ReadRequest request, out Participant? blocker)
    {
        blocker = null;
        int rows = 0, visited = 0;
        var cursor = scan.IsReverse ? _index.SeekBefore(scan.To) : _index.Seek(scan.From);
        while (cursor.IsValid && cursor.Stream is var stream && IsBeforeFarEnd(stream.Key, scan))
        {
            blocker = FindVisible(stream, request, out var visible);
            if (blocker is not null)
                return stream;

            if (!visible.IsNull && !visible.IsDeletion)
            {
                Operation.Append(_results, OperationKind.Found, stream.Key, scan.IsKeysOnly ? default : visible.Value);
                if (++rows == scan.Limit)
                    return stream;
            }

            if (++visited == _settings.Slice || _results.Length >= request.ResultBytes)
            {
                _settings.Note(RareBranch.ScanCutShort);
                return stream;
            }

            if (scan.IsReverse)
                cursor.MovePrevious();
            else
                cursor.MoveNext();
        }

        return default;
    }

    private static bool IsBeforeFarEnd(ReadOnlySpan<byte> key, in Scan scan) =>
        scan.IsReverse ? key.SequenceCompareTo(scan.From) >= 0 : Keys.IsBeforeEnd(key, scan.To);

    /// <summary>
    /// Finds the entry that a reader sees (null if none), or returns the transaction that it must wait for to know.
    /// </summary>
    private Participant? FindVisible(WriteStream stream, in ReadRequest request, out Entry entry)
    {
        if (request.View != 0)
        {
            entry = _view.Find(stream, request);
            return null;
        }

        for (entry = _index.Newest(stream); !entry.IsNull; entry = _index.Older(entry))
        {
            if (request.Salvages && IsStranded(entry))
                continue;

            if (entry.Timestamp < request.Below)
            {
                if (entry.Kind != EntryKind.Version)
                    return _participants.HolderOf(entry);
                _revealed = Timestamp.Max(_revealed, entry.Timestamp);
                _epoch = Math.Max(_epoch, Epochs.Of(entry));
                break;
            }

            if (entry.Kind == EntryKind.Intent && request.SeesOwnWrites && entry.Timestamp == request.Below)
                break;

            // A retry's timestamp will exceed its provisional one, so only an older reservation can land beneath the reader.
            if (entry.Kind == EntryKind.Reservation && _participants.HolderOf(entry) is var holder
                && holder.Transaction < request.Below)
                return BlockedBy(holder, RareBranch.ReadParkedOnReservation);
        }

        return null;
    }

    /// <summary>A recorder that could be reached would have decided it by now.</summary>
    private bool IsStranded(Entry entry) => entry.Kind != EntryKind.Version
        && entry.Timestamp.Nanoseconds < surroundings.Clock.Now.Earliest - _settings.Lifetime - _settings.CoordinatorSilence;

    private Participant BlockedBy(Participant holder, RareBranch branch)
    {
        _settings.Note(branch);
        return holder;
    }
}
