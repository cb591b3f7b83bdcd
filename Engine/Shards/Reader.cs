using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>What some gets have found. Its spans are good until the next read.</summary>
internal ref struct Reading
{
    public Refusal Refusal;

    /// <summary>The transaction that they must wait for, if any. The results are then void.</summary>
    public Participant? Blocker;

    /// <summary>A key that the blocker holds.</summary>
    public ReadOnlySpan<byte> BlockedKey;
    public ReadOnlySpan<byte> Results;
    public ReadResult Seen;
}

/// <summary>
/// Serves gets, and gives range operations their turns. A read waits only for transactions that are older than it, so waits never
/// form a cycle.
/// </summary>
internal sealed class Reader : IDisposable
{
    /// <summary>However many range operations are under way, they take no more of one turn than this.</summary>
    private const int SlicesPerTurn = 4;

    private readonly Shard _shard;
    private readonly Answers _answers;
    private readonly Finalizer? _finalizer;
    private readonly CoreContext _context;
    private readonly VersionStore _versions;
    private readonly ParkedReads _parked;
    private readonly VersionFinder _finder;
    private readonly RangeWork _ranges;
    private readonly NativeBuffer _results;

    /// <summary>A replica, where every read is of a view, has no finalizer and no deleter.</summary>
    public Reader(Shard shard, Answers answers, Finalizer? finalizer, CoreContext context, RangeDeleter? deleter = null)
    {
        (_shard, _answers, _finalizer, _context) = (shard, answers, finalizer, context);
        (_versions, _parked) = (shard.Versions, shard.ParkedReads);
        _finder = new VersionFinder(shard, context);
        _ranges = new RangeWork(shard, _finder, answers, deleter, context);
        _results = new NativeBuffer(context.Budget.Buffers, keptCapacity: 64 * 1024);
    }

    public void Serve(Timestamp transaction, in ReadRequest request, ReadOnlySpan<byte> reads)
    {
        if (!reads.IsEmpty && _context.Outbox.IsCongested(request.ReplyTo.Coordinator))
        {
            _context.Settings.Note(RareBranch.ReadDeferred);
            _parked.Deferred.Enqueue(_parked.Copy(transaction, request, reads, _context.Uptime));
        }
        else if (RangeWork.IsOnRange(reads))
        {
            Run(_parked.Copy(transaction, request, reads, _context.Uptime));
        }
        else
        {
            RunGets(transaction, request, reads);
        }
    }

    /// <summary>Runs the reads whose blockers have been resolved. It stops at a batch, and returns that.</summary>
    public ParkedRead? ServeReady()
    {
        while (_parked.Ready.TryDequeue(out var read))
        {
            if (read.IsBatch)
                return read;
            RunOrDefer(read);
        }

        return null;
    }

    /// <summary>Once a turn: runs the reads for which there is room again, and the next slices of range operations.</summary>
    public void ServeDeferred()
    {
        for (var left = _parked.Deferred.Count; left > 0; left--)
            RunIfWanted(_parked.Deferred.Dequeue());
        for (var left = Math.Min(_parked.Paused.Count, SlicesPerTurn); left > 0; left--)
            RunIfWanted(_parked.Paused.Dequeue());
    }

    /// <inheritdoc cref="Primary.TryRead"/>
    public bool TryGet(ReadOnlySpan<byte> key, ulong hash, Timestamp reader, out VisibleValue visible, out Timestamp revealed)
    {
        visible = default;
        var request = new ReadRequest { Below = reader };
        _finder.Reset();
        var isRead = _finder.Check(reader, request) == Refusal.None && Find(key, hash, request, out visible) is null;
        revealed = _finder.Revealed;
        return isRead && !_shard.IsProvisional(revealed);
    }

    /// <summary>Reads the key of each operation that needs its value, and leaves one result for each.</summary>
    public Reading ReadAll(Timestamp transaction, scoped in ReadRequest request, ReadOnlySpan<byte> operations)
    {
        if (!operations.IsEmpty && _finder.Check(transaction, request) is var refusal and not Refusal.None)
            return new Reading { Refusal = refusal };

        _finder.Reset();
        _results.Clear();
        var reading = default(Reading);
        foreach (var operation in new Operations(operations))
        {
            // The rest go on after one is blocked, to leave their marks: no write slips under a reader that is parked.
            if (BatchEvaluator.Reads(operation.Kind) && Get(operation.Key, request) is { } holder && reading.Blocker is null)
                reading = new Reading { Blocker = holder, BlockedKey = operation.Key };
        }

        if (reading.Blocker is not null)
            _finalizer!.PushForReader(reading.Blocker);
        return reading with { Results = _results.Span, Seen = new ReadResult(_finder.Revealed, _finder.Epoch) };
    }

    public void Dispose()
    {
        _results.Dispose();
        _ranges.Dispose();
    }

    private void RunIfWanted(ParkedRead read)
    {
        if (_parked.IsStale(read, _context.Uptime))
            _parked.Drop(read);
        else
            RunOrDefer(read);
    }

    private void RunOrDefer(ParkedRead read)
    {
        if (_context.Outbox.IsCongested(read.Request.ReplyTo.Coordinator))
            _parked.Deferred.Enqueue(read);
        else
            Run(read);
    }

    private void Run(ParkedRead read)
    {
        if (!RangeWork.IsOnRange(read.Reads.Span))
        {
            RunGets(read.Transaction, read.Request, read.Reads.Span);
            _parked.Return(read);
        }
        else if (_ranges.RunSlice(read) is { } blocker)
        {
            _finalizer!.PushForReader(blocker);
        }
    }

    private void RunGets(Timestamp transaction, in ReadRequest request, ReadOnlySpan<byte> gets)
    {
        var reading = ReadAll(transaction, request, gets);
        if (reading.Refusal != Refusal.None)
            _context.Outbox.Refuse(request.ReplyTo, _shard.Id, transaction, _finder.Explain(reading.Refusal));
        else if (_finder.HasExpired)
            _context.Outbox.Refuse(request.ReplyTo, _shard.Id, transaction, Refusal.ViewTooOld);
        else if ((reading.Blocker ?? _finder.InDoubt) is { } awaited)
            _parked.Copy(transaction, request, gets, _context.Uptime).WaitFor(awaited, reading.BlockedKey);
        else
            _answers.Send(transaction, request, reading.Seen, reading.Results);
        _results.Clear();
    }

    /// <summary>Adds the key's result, or returns the transaction to wait for.</summary>
    private Participant? Get(ReadOnlySpan<byte> key, in ReadRequest request)
    {
        if (Find(key, _versions.Hash(key), request, out var visible) is { } blocker)
            return blocker;

        if (!visible.IsPresent)
        {
            Operation.Append(_results, OperationKind.Absent, default, default);
        }
        else if (_results.Length < request.ResultBytes)
        {
            FoundValue.Append(_results, default, visible.Value, visible.ExpiresAt);
        }
        else
        {
            _context.Settings.Note(RareBranch.ValueSkipped);
            Operation.Append(_results, OperationKind.Skipped, default, default);
        }

        return null;
    }

    /// <summary>Marks the key, unless it reads a view, and then does as <see cref="VersionFinder.Find"/>.</summary>
    private Participant? Find(ReadOnlySpan<byte> key, ulong hash, scoped in ReadRequest request, out VisibleValue visible)
    {
        visible = default;
        var stream = request.View == 0 ? _versions.FindAndMark(key, hash, request.Below) : _versions.Find(key, hash);
        foreach (var holder in request.View == 0 ? _shard.Participants.RangeHolders : [])
        {
            if (holder.Transaction < request.Below && holder.HoldsRangeWith(key))
                return _finder.BlockedBy(holder, RareBranch.ReadParkedOnRange);
        }

        return stream.IsNull ? null : _finder.Find(stream, request, out visible);
    }
}
