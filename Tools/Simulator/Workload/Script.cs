using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Makes the moves of one attempt through the client, and writes down what it saw.</summary>
/// <param name="dice">Retries are given equal dice, so that they do much the same again.</param>
/// <param name="isHurried">Whether it never pauses and touches few keys, and so cannot outlive a limit.</param>
internal sealed class Script(
    Dice dice, Habits habits, ClientProcess process, Attempt attempt, ReadTransaction reader, bool isHurried)
{
    private string? _firstWritten;

    private Transaction Writer => (Transaction)reader;

    public static IAsyncEnumerable<Row> RowsOf(IAsyncEnumerable<KeyValuePair<Bytes, Bytes>> pairs) =>
        pairs.Select(pair => new Row(pair.Key.ToString(), pair.Value.ToString()));

    public static IAsyncEnumerable<Row> RowsOf(IAsyncEnumerable<StoredRow> rows) =>
        rows.Select(row => new Row(row.Key.ToString(), row.Value.ToString(), row.ExpiresAt));

    /// <summary>Takes the rows of a scan, with a pause after the first, and writes it down even if it fails halfway.</summary>
    public static async Task FollowAsync(
        Step.Scan scan, IAsyncEnumerable<Row> source, ClientProcess process, long pause, Action<Step> record)
    {
        var rows = new List<Row>();
        var isWhole = false;
        try
        {
            await foreach (var row in source)
            {
                rows.Add(row);
                if (rows.Count == 1 && pause > 0)
                    await process.SleepAsync(pause);
            }

            isWhole = true;
        }
        finally
        {
            record(scan with { Limit = isWhole ? scan.Limit : rows.Count, Rows = rows });
        }
    }

    public async Task ReadAsync(CancellationToken cancellation)
    {
        // The markers tell exactly which transactions a view holds.
        if (attempt.ReadsView && dice.OneIn(3))
            await ScanAsync("", habits.End, limit: null, cancellation);
        for (var moves = dice.Between(1, 4); moves > 0; moves--)
            await MoveAsync(dice.Pick<MoveKind>(habits.Reads), cancellation);
    }

    /// <summary>When it returns, the transaction is ready to commit.</summary>
    public async Task ReadAndWriteAsync(CancellationToken cancellation)
    {
        for (var moves = dice.Between(1, 5); moves > 0; moves--)
            await MoveAsync(dice.Pick<MoveKind>(habits.Moves), cancellation);

        if (_firstWritten is not null)
            Mark(beside: dice.OneIn(4) ? null : _firstWritten);
        if (dice.OneIn(8))
            await MoveAsync(MoveKind.Flush, cancellation);
    }

    /// <summary>Gets a key for update, and then comes to one of the ends that must not rest on a lost write.</summary>
    public async Task DependOnAsync(string key, CancellationToken cancellation)
    {
        // The first key names the recorder, so this puts the decision in another log, as a rule.
        if (dice.OneIn(3))
            Mark(beside: null);
        if (dice.OneIn(5))
            await AddAsync(new Step.Add(key, 1, Sum: null, Max: 1), cancellation);
        else
            Saw(key, await Writer.GetForUpdateAsync(key, cancellation));

        switch (dice.Next(4))
        {
            case 0:
                Put(key, "none");
                Increment(key, 1);
                break;
            case 1:
                Put(habits.LoneKey(), habits.Value(dice, attempt));
                break;
        }

        if (_firstWritten is not null && attempt.Marker is null)
            Mark(beside: key);
        if (dice.OneIn(4))
            await MoveAsync(MoveKind.Get, cancellation);
    }

    public void Mark(string? beside) => Put(attempt.Marker = Habits.Marker(attempt, beside), "");

    public void Put(string key, string value, Expiry expiry = default)
    {
        if (expiry.Kind == ExpiryKind.At)
            Writer.PutUntil(key, value, expiry.Nanoseconds);
        else if (Habits.SpanOf(expiry) is { } timeToLive)
            Writer.Put(key, value, timeToLive);
        else
            Writer.Put(key, value);
        Wrote(key, new Step.Put(key, value, expiry));
    }

    public void Delete(string key)
    {
        Writer.Delete(key);
        Wrote(key, new Step.Delete(key));
    }

    public void Increment(string key, long amount)
    {
        Writer.Increment(key, amount);
        Wrote(key, new Step.Increment(key, amount));
    }

    public async Task GetAsync(string[] keys, CancellationToken cancellation)
    {
        var values = await reader.GetManyAsync(keys.Select(text => (Bytes)text), cancellation);
        foreach (var (key, value) in keys.Zip(values))
            Saw(key, value);
    }

    private async Task MoveAsync(MoveKind move, CancellationToken cancellation)
    {
        switch (move)
        {
            case MoveKind.Get when dice.OneIn(3):
                await GetWithExpiryAsync(habits.KeyToRead(dice), cancellation);
                break;
            case MoveKind.Get:
                var key = habits.KeyToRead(dice);
                Saw(key, await reader.GetAsync(key, cancellation));
                break;
            case MoveKind.GetMany:
                await GetAsync([.. Enumerable.Range(0, dice.Between(2, 6)).Select(_ => habits.KeyToRead(dice))], cancellation);
                break;
            case MoveKind.Scan:
                await ScanAsync(cancellation);
                break;
            case MoveKind.GetForUpdate or MoveKind.ReadThenWrite:
                key = habits.KeyToWrite(dice);
                var isClaimed = move == MoveKind.GetForUpdate;
                Saw(key, await (isClaimed ? Writer.GetForUpdateAsync(key, cancellation) : reader.GetAsync(key, cancellation)));
                if (!dice.OneIn(6))
                    Put(key, habits.Value(dice, attempt), habits.AnyExpiry(dice));
                break;
            case MoveKind.Put:
                Put(habits.KeyToWrite(dice), habits.Value(dice, attempt), habits.AnyExpiry(dice));
                break;
            case MoveKind.Delete:
                Delete(habits.KeyToDelete(dice));
                break;
            case MoveKind.DeleteRange:
                var (from, to) = isHurried ? Habits.NarrowRange : Habits.Range(dice);
                Writer.DeleteRange(new KeyRange(from, to));
                Wrote("h0", new Step.DeleteRange(from, to));
                break;
            case MoveKind.Add:
                await AddAsync(habits.Add(dice, habits.KeyToCount(dice)), cancellation);
                break;
            case MoveKind.Increment:
                for (var left = dice.Pick(1, 1, 2, 3); left > 0; left--)
                    Increment(habits.KeyToCount(dice), habits.Amount(dice));
                break;
            case MoveKind.SetCounter:
                Put(Habits.Counter(dice), habits.Count(dice), habits.AnyExpiry(dice));
                break;
            case MoveKind.Expire:
                await ExpireAsync(habits.KeyToDelete(dice), habits.NewExpiry(dice), cancellation);
                break;
            case MoveKind.Flush:
                await Writer.FlushAsync(cancellation);
                attempt.Timestamp = reader.Timestamp;
                break;
        }

        if (Hesitation() is > 0 and var pause)
            await process.SleepAsync(pause);
    }

    private async Task GetWithExpiryAsync(string key, CancellationToken cancellation)
    {
        var row = await reader.GetWithExpiryAsync(key, cancellation);
        Record(new Step.Get(key, row?.Value.ToString(), row?.ExpiresAt));
    }

    private async Task ExpireAsync(string key, Expiry expiry, CancellationToken cancellation) =>
        Wrote(key, new Step.Expire(key, expiry, await Writer.ExpireAsync(key, Habits.SpanOf(expiry), cancellation)));

    private async Task AddAsync(Step.Add add, CancellationToken cancellation)
    {
        try
        {
            Wrote(add.Key, add with { Sum = await Writer.AddAsync(add.Key, add.Amount, add.Min, add.Max, cancellation) });
        }
        catch (K2Exception refusal) when (refusal.Code is ErrorCode.Invalid or ErrorCode.OutOfBounds)
        {
            Record(add);
            throw;
        }
    }

    private Task ScanAsync(CancellationToken cancellation)
    {
        var (from, to) = Habits.Range(dice);
        int? limit = dice.OneIn(2) || isHurried ? dice.Between(1, 5) : null;
        return ScanAsync(from, limit is not null && dice.OneIn(6) ? habits.End : to, limit, cancellation);
    }

    private Task ScanAsync(string from, string to, int? limit, CancellationToken cancellation)
    {
        var scan = new Step.Scan(from, to, limit ?? int.MaxValue, IsReverse: dice.OneIn(3), []);
        var rows = dice.OneIn(3)
            ? RowsOf(reader.ScanWithExpiryAsync(new KeyRange(from, to), limit, scan.IsReverse, cancellation))
            : RowsOf(reader.ScanAsync(new KeyRange(from, to), limit, scan.IsReverse, cancellation));
        return FollowAsync(scan, rows, process, Hesitation(), Record);
    }

    private long Hesitation() => isHurried ? 0 : habits.Hesitation(dice);

    private void Saw(string key, Bytes? value) => Record(new Step.Get(key, value?.ToString()));

    private void Wrote(string key, Step step)
    {
        _firstWritten ??= key;
        Record(step);
    }

    private void Record(Step step)
    {
        attempt.Timestamp = reader.Timestamp;

        // Only an attempt that the client can run again may be shown a commit that is not durable yet.
        var isProvisional = attempt.Kind == CallKind.Retried && !reader.TransactionSession.Provisional.AreConfirmed;
        attempt.Record(step, isProvisional);
    }
}
