using System.Runtime.CompilerServices;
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
    /// <summary>Whether a key must be fetched from the runs. The results are then void.</summary>
    public bool HasMissed;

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

    // The operations whose keys the last read has missed.
    private readonly NativeBuffer _missed;

    /// <summary>A replica, where every read is of a view, has no finalizer and no deleter.</summary>
    public Reader(Shard shard, Answers answers, Finalizer? finalizer, CoreContext context, RangeDeleter? deleter = null)
    {
        (_shard, _answers, _finalizer, _context) = (shard, answers, finalizer, context);
        (_versions, _parked) = (shard.Versions, shard.ParkedReads);
        _finder = new VersionFinder(shard, context);
        _ranges = new RangeWork(shard, _finder, answers, deleter, context);
        _results = new NativeBuffer(context.Budget.Buffers, keptCapacity: 64 * 1024);
        _missed = new NativeBuffer(context.Budget.Buffers);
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
            RunGets(transaction, request, reads, fetched: null);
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
        var isRead = _finder.Check(reader, request) == Refusal.None
            && Find(key, hash, request, fetched: null, out visible) is null && !_finder.HasMissed;
        revealed = _finder.Revealed;
        _versions.Loader.Lookups.Keys += isRead ? 1 : 0;
        return isRead && !_shard.IsProvisional(revealed);
    }

    /// <summary>Reads the key of each operation that needs its value, and leaves one result for each.</summary>
    /// <param name="fetched">The rows of the keys that it missed before, if it has.</param>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public Reading ReadAll(
        Timestamp transaction, scoped in ReadRequest request, ReadOnlySpan<byte> operations, Fetch? fetched = null)
    {
        if (!operations.IsEmpty && _finder.Check(transaction, request) is var refusal and not Refusal.None)
            return new Reading { Refusal = refusal };

        _finder.Reset();
        _results.Clear();
        _missed.Clear();
        var reading = default(Reading);
        foreach (var operation in new Operations(operations))
        {
            // The rest go on after one is blocked, to leave their marks: no write slips under a reader that is parked.
            if (BatchEvaluator.Reads(operation.Kind) && Get(operation, request, fetched) is { } holder && reading.Blocker is null)
                reading = new Reading { Blocker = holder, BlockedKey = operation.Key };
        }

        if (reading.Blocker is not null)
            _finalizer!.PushForReader(reading.Blocker);
        var seen = new ReadResult(_finder.Revealed, _finder.Epoch);
        return reading with { HasMissed = _missed.Length > 0, Results = _results.Span, Seen = seen };
    }

    public void Dispose()
    {
        _results.Dispose();
        _missed.Dispose();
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
        {
            read.ReleaseFetch();
            _parked.Deferred.Enqueue(read);
        }
        else
        {
            Run(read);
        }
    }

    private void Run(ParkedRead read)
    {
        if (read.Fetch?.Read.Failure is { } failure)
        {
            _context.Settings.Note(RareBranch.FetchFailed);
            _context.Outbox.Refuse(read.Request.ReplyTo, _shard.Id, read.Transaction, Verdict.Unreadable(failure));
            _parked.Return(read);
        }
        else if (!RangeWork.IsOnRange(read.Reads.Span))
        {
            RunGets(read.Transaction, read.Request, read.Reads.Span, read.Fetch);
            _parked.Return(read);
        }
        else if (_ranges.RunSlice(read) is { } blocker)
        {
            _finalizer!.PushForReader(blocker);
        }
    }

    private void RunGets(Timestamp transaction, in ReadRequest request, ReadOnlySpan<byte> gets, Fetch? fetched)
    {
        var reading = ReadAll(transaction, request, gets, fetched);
        if (reading.Refusal != Refusal.None)
            _context.Outbox.Refuse(request.ReplyTo, _shard.Id, transaction, _finder.Explain(reading.Refusal));
        else if (_finder.HasExpired)
            _context.Outbox.Refuse(request.ReplyTo, _shard.Id, transaction, Refusal.ViewTooOld);
        else if ((reading.Blocker ?? _finder.InDoubt) is { } awaited)
            _parked.Copy(transaction, request, gets, _context.Uptime).WaitFor(awaited, reading.BlockedKey);
        else if (reading.HasMissed)
            Fetch(_parked.Copy(transaction, request, gets, _context.Uptime), fetched);
        else
            _answers.Send(transaction, request, reading.Seen, reading.Results);
        _results.Clear();
    }

    /// <summary>
    /// Fetches the keys that a read has missed. If it has missed again, because others were evicted meanwhile or their values
    /// were large, it fetches all its keys and twice as many bytes. So it always gets on.
    /// </summary>
    private void Fetch(ParkedRead read, Fetch? earlier)
    {
        _context.Settings.Note(earlier is null ? RareBranch.KeysFetched : RareBranch.KeysFetchedAgain);
        var fetch = read.Fetch = _versions.Loader.Rent();
        foreach (var get in new Operations(earlier is null ? _missed.Span : read.Reads.Span))
        {
            fetch.Keys.Add(get.Key);
            _versions.Loader.Lookups.Misses++;
        }

        var bytes = (int)Math.Clamp(2L * earlier?.Keys.MostBytes ?? read.Request.ResultBytes, 1, int.MaxValue);
        fetch.Waiter = read;
        _versions.Loader.StartKeys(fetch, read.Request.Below, read.Request.View, bytes, _parked.OnFetched);
    }

    /// <summary>Adds the key's result, or notes that it has missed, or returns the transaction to wait for.</summary>
    private Participant? Get(Operation get, in ReadRequest request, Fetch? fetched)
    {
        _versions.Loader.Lookups.Keys += fetched is null ? 1 : 0;
        if (Find(get.Key, _versions.Hash(get.Key), request, fetched, out var visible) is { } blocker)
            return blocker;

        if (_finder.HasMissed && _results.Length < request.ResultBytes)
        {
            _missed.Append(get.Bytes);
        }
        else if (!_finder.HasMissed && !visible.IsPresent)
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
    [MethodImpl(MethodImplOptions.NoInlining)]
    private Participant? Find(
        ReadOnlySpan<byte> key, ulong hash, scoped in ReadRequest request, Fetch? fetched, out VisibleValue visible)
    {
        visible = default;
        var stream = request.View == 0 ? _versions.FindAndMark(key, hash, request.Below) : _versions.Find(key, hash);
        foreach (var holder in request.View == 0 ? _shard.Participants.RangeHolders : [])
        {
            if (_finder.WaitsForRangeOf(holder, request) && holder.HoldsRangeWith(key))
                return _finder.BlockedBy(holder, RareBranch.ReadParkedOnRange);
        }

        // A view of the past cannot rely on a cached version, whose sum may have increments that the view lacks.
        var isPresent = _versions.HasAllVersionsFor(request.Below);
        if (isPresent || request.View == 0)
        {
            var beneath = isPresent && _versions.Loader.Ranges.IsWhole ? Beneath.Nothing : default;
            if (_finder.Find(stream, request, beneath, out visible) is var blocker && (blocker is not null || !_finder.HasMissed))
                return blocker;
        }

        if (_versions.Loader.HasNothingBeneath(key, request.Below))
            return _finder.Find(stream, request, Beneath.Nothing, out visible);
        if (fetched is not null && fetched.TryFindRow(key, out var row))
            return _finder.Find(stream, request, new Beneath(row), out visible);
        return _finder.Miss();
    }
}
