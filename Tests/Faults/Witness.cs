using System.Diagnostics;
using System.Globalization;
using K2Fast.Client;
using K2Fast.Simulator;

namespace K2Fast.Tests.Faults;

/// <summary>Runs random transactions on a few keys of three spans, and records them for the simulator's checker.</summary>
internal sealed class Witness
{
    private static readonly string[] Spans = ["east/", "", "west/"];

    /// <summary>Ranges between them cross spans, and hold no markers.</summary>
    private static readonly string[] Bounds = ["east/k", "east/k3", "k", "k3", "west/k", "west/k3", "west/l"];

    /// <summary>It is not made for threads, so it is its own lock.</summary>
    private readonly History _history = new(Stopwatch.GetTimestamp);

    public IReadOnlyList<Attempt> Attempts => _history.Attempts;

    /// <summary>All that it may have written.</summary>
    public static async Task<List<Row>> ReadDataAsync(K2Client db) =>
        await db.ScanAsync(new KeyRange(Spans[0], "")).Select(ToRow).ToListAsync();

    /// <summary>Adds callers on a client of that region. The one named "local" needs no other region.</summary>
    public void Join(Crowd crowd, string region, K2Client db)
    {
        crowd.Add($"{region} local", (random, cancellation) => PutAsync(db, $"{region}/", random, cancellation));
        crowd.Add($"{region} batches", (random, cancellation) => RunBatchAsync(db, random, cancellation));
        crowd.Add($"{region} reader", (random, cancellation) => ReadAsync(db, random, cancellation));
        for (var number = 1; number <= 2; number++)
            crowd.Add($"{region} writer {number}", (random, cancellation) => RunAsync(db, random, cancellation));
    }

    /// <summary>For when the callers have stopped. No call may fail, so every commit's timestamp is known.</summary>
    /// <exception cref="Violation">The history is not strictly serializable, or the data is not what it leaves.</exception>
    public string Check(IReadOnlyList<Row> data)
    {
        var writers = Attempts.Where(attempt => attempt.Marker is not null).ToDictionary(attempt => attempt.Marker!);
        Checker.Check(_history, data, marker => writers[marker].Timestamp);
        var stamped = Attempts.Where(attempt => attempt.Timestamp != default).ToList();
        if (stamped.GroupBy(attempt => attempt.Timestamp).FirstOrDefault(alike => alike.Count() > 1) is { } twins)
            throw new Violation($"a timestamp was issued twice: {string.Join("\n  and ", twins)}");

        var commits = writers.Values.Count(attempt => attempt.Outcome == Ending.Succeeded);
        return $"{Attempts.Count} attempts, of which {commits} committed writes: strictly serializable, and none lost";
    }

    private static Row ToRow(KeyValuePair<Bytes, Bytes> row) => new(row.Key.ToString(), row.Value.ToString());

    private static T Pick<T>(Random random, T[] choices) => choices[random.Next(choices.Length)];

    private static string Key(Random random, string? span = null) => $"{span ?? Pick(random, Spans)}k{random.Next(6)}";

    private static string Counter(Random random) => $"{Pick(random, Spans)}kc";

    private static string ValueOf(Attempt attempt) => $"v{attempt.Number}.{attempt.Steps.Count}";

    private static string Mark(Attempt attempt, string span) =>
        attempt.Marker = $"{span}{(span == Spans[0] ? '#' : '~')}{attempt.Number}";

    private static (string From, string To) Range(Random random)
    {
        var from = random.Next(Bounds.Length - 1);
        return (Bounds[from], Bounds[random.Next(from + 1, Bounds.Length)]);
    }

    private async Task<bool> RunAsync(K2Client db, Random random, CancellationToken cancellation)
    {
        var seed = random.Next();
        Attempt attempt = null!;
        var timestamp = await db.RunAsync(Body, cancellation);
        return Succeed(attempt, timestamp);

        // An attempt counts as not committed until it succeeds, so those that were retried must leave no trace.
        async Task Body(Transaction transaction)
        {
            attempt = Begin(CallKind.Retried);
            var moves = new Random(seed);
            for (var left = moves.Next(1, 5); left > 0; left--)
            {
                var step = moves.Next(5) < 2
                    ? await LookAsync(transaction, moves, cancellation)
                    : await ChangeAsync(transaction, ValueOf(attempt), moves, cancellation);
                Record(attempt, step, transaction.Timestamp, IsProvisional());
            }

            transaction.Put(Mark(attempt, Pick(moves, Spans)), "");
            Record(attempt, new Step.Put(attempt.Marker!, ""), transaction.Timestamp, IsProvisional());

            bool IsProvisional() => !transaction.TransactionSession.Provisional.AreConfirmed;
        }
    }

    private async Task<bool> ReadAsync(K2Client db, Random random, CancellationToken cancellation)
    {
        var (last, timestamp) = await db.ReadAsync(Body, cancellation);
        return Succeed(last, timestamp);

        async Task<(Attempt, Timestamp)> Body(ReadTransaction transaction)
        {
            var attempt = Begin(CallKind.ReadOnly);
            for (var left = random.Next(1, 4); left > 0; left--)
                Record(attempt, await LookAsync(transaction, random, cancellation), transaction.Timestamp);
            return (attempt, transaction.Timestamp);
        }
    }

    /// <summary>Its marker counts how often it was applied.</summary>
    private async Task<bool> RunBatchAsync(K2Client db, Random random, CancellationToken cancellation)
    {
        var attempt = Begin(CallKind.Batch);
        var (tested, read, written) = (Key(random), Key(random), Key(random));
        var (value, marker) = (ValueOf(attempt), Mark(attempt, Pick(random, Spans)));
        var batch = new Batch().IfPresent(tested).Get(read).Add(marker, 1).Put(written, value)
            .Else().Get(read).Add(marker, 1).Put(tested, value);

        var result = await db.ExecuteAsync(batch, cancellation);

        Step[] branch =
        [
            new Step.Get(read, result[0]?.ToString()),
            new Step.Add(marker, 1, long.Parse(result[1]!.Value.Span, CultureInfo.InvariantCulture)),
            new Step.Put(result.Succeeded ? written : tested, value),
        ];
        Record(attempt, new Step.Choice([new(tested, null, IsEqual: false)], result.Succeeded, branch, branch), result.Timestamp);
        return Succeed(attempt, result.Timestamp);
    }

    private async Task<bool> PutAsync(K2Client db, string span, Random random, CancellationToken cancellation)
    {
        var attempt = Begin(CallKind.BlindBatch);
        var (key, value, marker) = (Key(random, span), ValueOf(attempt), Mark(attempt, span));
        var result = await db.ExecuteAsync(new Batch().Put(key, value).Put(marker, ""), cancellation);
        Record(attempt, new Step.Put(key, value), result.Timestamp);
        Record(attempt, new Step.Put(marker, ""), result.Timestamp);
        return Succeed(attempt, result.Timestamp);
    }

    private static async Task<Step> LookAsync(ReadTransaction transaction, Random random, CancellationToken cancellation)
    {
        if (random.Next(3) > 0)
        {
            var key = random.Next(6) == 0 ? Counter(random) : Key(random);
            return new Step.Get(key, (await transaction.GetAsync(key, cancellation))?.ToString());
        }

        var ((from, to), limit, isReverse) = (Range(random), Pick(random, [2, 5, 100]), random.Next(3) == 0);
        var rows = transaction.ScanAsync(new KeyRange(from, to), limit, isReverse, cancellation);
        return new Step.Scan(from, to, limit, isReverse, await rows.Select(ToRow).ToListAsync(cancellation));
    }

    private static async Task<Step> ChangeAsync(
        Transaction transaction, string value, Random random, CancellationToken cancellation)
    {
        var key = Key(random);
        switch (random.Next(12))
        {
            case 0:
                var (from, to) = Range(random);
                transaction.DeleteRange(new KeyRange(from, to));
                return new Step.DeleteRange(from, to);
            case 1 or 2:
                transaction.Delete(key);
                return new Step.Delete(key);
            case 3 or 4:
                return new Step.Add(key = Counter(random), 1, await transaction.AddAsync(key, 1, cancellation));
            case 5:
                return new Step.Get(key, (await transaction.GetForUpdateAsync(key, cancellation))?.ToString());
            default:
                transaction.Put(key, value);
                return new Step.Put(key, value);
        }
    }

    private Attempt Begin(CallKind kind)
    {
        lock (_history)
            return _history.Begin(kind);
    }

    private void Record(Attempt attempt, Step step, Timestamp timestamp, bool isProvisional = false)
    {
        attempt.Timestamp = timestamp;
        lock (_history)
            attempt.Record(step, isProvisional);
    }

    private bool Succeed(Attempt attempt, Timestamp timestamp)
    {
        lock (_history)
            attempt.Succeed(timestamp);
        return true;
    }
}
