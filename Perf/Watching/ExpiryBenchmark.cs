using System.Collections.Concurrent;
using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Many keys expire together beside a light load: when is their memory back, and does the load notice?</summary>
/// <param name="history">The server's, in seconds. All the stages are as long as some multiple of it.</param>
internal sealed class ExpiryBenchmark(int count, int perSecond, int history, Report report, CancellationToken cancellation)
{
    public const int DefaultRate = 5000;

    private const int Callers = 1024;

    /// <summary>The memory counts as back once no more than this share of what the keys took is left.</summary>
    private const double ShareLeft = 0.1;

    /// <summary>How long after the keys have left the history the run goes on, at least and at most.</summary>
    private const double LeastSeconds = 2, MostSeconds = 30;

    private readonly Workload _light = Workload.Named(Workload.YcsbT, new KeySet(KeySet.StandardPrefix, KeySet.StandardCount));
    private readonly ConcurrentQueue<(long Due, long Done)> _transactions = [];
    private readonly long _start = Stopwatch.GetTimestamp();

    private double Now => SecondsAt(Stopwatch.GetTimestamp());

    public async Task RunAsync(Disk disk)
    {
        await using var server = new K2FastServer(disk, "--history", $"{history}s");
        await server.StartAsync(cancellation);
        await using IStore store = await server.ConnectAsync(cancellation), other = await server.ConnectAsync(cancellation);
        await store.LoadAsync(_light, cancellation);

        using var ending = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        var load = new OpenLoop(perSecond, Callers, TimeSpan.FromHours(1))
            .RunAsync(store, _light, (due, done) => _transactions.Enqueue((due, done)), ending.Token);
        var expiry = ExpireAsync(server, K2FastServer.ClientOf(other));
        await Task.WhenAny(load, expiry);
        await ending.CancelAsync();
        await load.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (load.IsFaulted)
            await load;

        var (row, expiresAt, freedAt) = await expiry;
        var before = LatencyBetween(expiresAt - history, expiresAt);
        var freeing = LatencyBetween(expiresAt + history, Math.Max(freedAt, expiresAt + history + 1));
        row["p99_before_us"] = before.P99;
        row["p99_at_expiry_us"] = LatencyBetween(expiresAt, expiresAt + 1).P99;
        row["p99_while_freeing_us"] = freeing.P99;
        row["p50_ratio"] = freeing.P50 / before.P50;
        row["p99_ratio"] = freeing.P99 / before.P99;
        report.Judge(row, await _light.CheckAsync(store, cancellation));
        report.Print(row);
    }

    private async Task<(Row Row, double ExpiresAt, double FreedAt)> ExpireAsync(K2FastServer server, K2Client db)
    {
        // The light load's own history fills first.
        var empty = await SampleUntilAsync(db, Now + (1.5 * history));

        // There is time for the puts, for the checkpoint that they lead to, and then for a calm stretch to compare with.
        var expiresAt = Now + 3 + (3 * history);
        var spread = await PutAsync(db, expiresAt);
        var full = await SampleUntilAsync(db, expiresAt);
        var residentWhenFull = server.Process.ResidentBytes;

        var leavesAt = expiresAt + history;
        var sample = await SampleUntilAsync(db, leavesAt);
        double? keysGoneAt = null, backAt = null;
        while (Now < leavesAt + (keysGoneAt is null || backAt is null ? MostSeconds : LeastSeconds))
        {
            sample = await SampleAsync(db);
            keysGoneAt ??= sample.Keys <= empty.Keys ? Now : null;
            backAt ??= sample.Bytes - empty.Bytes <= ShareLeft * (full.Bytes - empty.Bytes) ? Now : null;
        }

        if (keysGoneAt is null || backAt is null)
            report.Fail($"the expired keys or their memory were still there {MostSeconds} s after they left the history");
        var row = new Row { ["workload"] = "expiry", ["system"] = server.Name, ["keys"] = count, ["per_second"] = perSecond };
        row["expiry_spread_seconds"] = spread;
        row["keys_gone_seconds"] = keysGoneAt - leavesAt;
        row["memory_back_seconds"] = backAt - leavesAt;
        row["stored_before_bytes"] = empty.Bytes;
        row["stored_full_bytes"] = full.Bytes;
        row["stored_after_bytes"] = sample.Bytes;
        row["share_left"] = (double)(sample.Bytes - empty.Bytes) / (full.Bytes - empty.Bytes);
        row["resident_full_bytes"] = residentWhenFull;
        row["resident_after_bytes"] = server.Process.ResidentBytes;
        return (row, expiresAt, backAt ?? Now);
    }

    /// <summary>Gives each batch the time that is left to live, and returns the seconds from first to last expiry.</summary>
    private async Task<double> PutAsync(K2Client db, double expiresAt)
    {
        var (keys, value) = (new KeySet("expiring:", count), new byte[Values.Length]);
        var (first, last) = (long.MaxValue, long.MinValue);
        foreach (var page in keys.Pages(Workload.PageKeys))
        {
            var timeToLive = TimeSpan.FromSeconds(expiresAt - Now);
            if (timeToLive.TotalSeconds < history)
                throw new BenchmarkException("the keys took so long to put that no calm time is left: give fewer --keys");

            var batch = new Batch();
            foreach (var key in page)
            {
                Values.Write(value, key, (ulong)key);
                batch.Put(keys[key], value, timeToLive);
            }

            var expiry = (await db.ExecuteAsync(batch, cancellation)).Timestamp.Nanoseconds + (long)timeToLive.TotalNanoseconds;
            (first, last) = (Math.Min(first, expiry), Math.Max(last, expiry));
        }

        var spread = (last - first) / 1e9;
        if (spread > 1)
            report.Fail($"the keys expire over {spread:N1} s, and not in the same second");
        Report.Progress($"expiry: {count:N0} keys expire in {expiresAt - Now:N0} s");
        return spread;
    }

    /// <summary>The status is asked for all along, so that it weighs on every stage's latency alike.</summary>
    private async Task<Sample> SampleUntilAsync(K2Client db, double end)
    {
        var sample = await SampleAsync(db);
        while (Now < end)
            sample = await SampleAsync(db);
        return sample;
    }

    private async Task<Sample> SampleAsync(K2Client db)
    {
        await Task.Delay(100, cancellation);
        var status = await db.StatusAsync(cancellation);
        return new Sample(status.MemoryUsed - status.MemoryBuffers, status.Shards.Sum(shard => shard.Keys));
    }

    private Delays LatencyBetween(double from, double to) => Delays.Of(_transactions
        .Where(each => SecondsAt(each.Due) >= from && SecondsAt(each.Due) < to).Select(each => each.Done - each.Due));

    private double SecondsAt(long ticks) => Stopwatch.GetElapsedTime(_start, ticks).TotalSeconds;

    private readonly record struct Sample(long Bytes, long Keys);
}
