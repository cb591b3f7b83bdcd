using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Steady overwrites: do memory and disk level off, and what does a checkpoint do to latency?</summary>
internal sealed class SoakBenchmark(int keys, int perSecond, TimeSpan duration, Report report)
{
    public const int DefaultRate = 20_000;

    private const int Callers = 1024;
    private const int Parts = 10;
    private const double LeastShareOfRate = 0.98;

    /// <summary>How much higher the last third of the run may peak than the third before it, and still count as level.</summary>
    private const double LevelWithin = 1.1;

    private static readonly TimeSpan WarmUp = TimeSpan.FromSeconds(5);
    private static readonly TimeSpan BetweenSamples = TimeSpan.FromMilliseconds(100);

    private readonly Workload _workload = Workload.Named(Workload.SingleCommit, new KeySet(KeySet.StandardPrefix, keys));
    private readonly List<(long Resident, long Disk)> _samples = [];

    public async Task RunAsync(Disk disk, CancellationToken cancellation)
    {
        await using var server = new K2FastServer(disk);
        await server.StartAsync(cancellation);
        await using var store = await server.ConnectAsync(cancellation);
        await store.LoadAsync(_workload, cancellation);
        await new OpenLoop(perSecond, Callers, WarmUp).RunAsync(store, _workload, (_, _) => { }, cancellation);

        var row = new Row { ["workload"] = "soak", ["system"] = server.Name, ["keys"] = keys };
        await OverwriteAsync(server, store, row, cancellation);
        AddGrowth(row, "resident", [.. _samples.Select(sample => sample.Resident)]);
        AddGrowth(row, "disk", [.. _samples.Select(sample => sample.Disk)]);

        var verdict = await _workload.CheckAsync(store, cancellation);
        row["consistent"] = verdict.Holds;
        if (!verdict.Holds)
            report.Fail(verdict.Detail);
        report.Print(row);
    }

    /// <summary>Peaks are compared, since disk use is a sawtooth that falls at each checkpoint.</summary>
    private static void AddGrowth(Row row, string name, long[] bytes)
    {
        var growth = (double)Peak(bytes, 2, of: 3) / Peak(bytes, 1, of: 3);
        row[$"{name}_peak_bytes"] = Enumerable.Range(0, Parts).Select(part => Peak(bytes, part, Parts)).ToArray();
        row[$"{name}_growth"] = growth;
        row[$"{name}_level"] = growth <= LevelWithin;
    }

    private static long Peak(long[] bytes, int part, int of)
    {
        var start = bytes.Length * part / of;
        return bytes[start..Math.Max(start + 1, bytes.Length * (part + 1) / of)].Max();
    }

    private async Task OverwriteAsync(K2FastServer server, IStore store, Row row, CancellationToken cancellation)
    {
        using Latencies all = new(), inCheckpoint = new(), otherwise = new();
        using var checkpoints = new CheckpointWatcher(server.Folder);
        var clock = Stopwatch.StartNew();
        var running = new OpenLoop(perSecond, Callers, duration).RunAsync(store, _workload, Record, cancellation);
        await Task.WhenAll(running, SampleAsync(server, running));

        LatencySummary latency = all.Summarize(), during = inCheckpoint.Summarize(), between = otherwise.Summarize();
        var achieved = latency.Count / clock.Elapsed.TotalSeconds;
        if (achieved < LeastShareOfRate * perSecond)
            report.Fail($"only {achieved:N0} of {perSecond:N0} commits a second got through, so the latencies show a backlog");

        row["per_second"] = achieved;
        row["p50_us"] = latency.P50Us;
        row["p99_us"] = latency.P99Us;
        row["max_us"] = latency.MaxUs;
        row["checkpoints"] = checkpoints.Count;
        row["commits_in_checkpoints"] = during.Count;
        row["p99_in_checkpoints_us"] = during.Count == 0 ? null : during.P99Us;
        row["p99_otherwise_us"] = between.P99Us;
        row["checkpoint_p99_ratio"] = during.Count == 0 ? null : during.P99Us / between.P99Us;

        void Record(long due, long done)
        {
            all.Record(done - due);
            (checkpoints.WasWritingSince(due) ? inCheckpoint : otherwise).Record(done - due);
        }
    }

    private async Task SampleAsync(BenchedServer server, Task running)
    {
        var clock = Stopwatch.StartNew();
        var partsShown = 0;
        do
        {
            var (resident, onDisk) = (server.Process.ResidentBytes, server.DiskBytes);
            _samples.Add((resident, onDisk));
            if (clock.Elapsed >= duration * partsShown / Parts)
            {
                partsShown++;
                Report.Progress($"{clock.Elapsed.TotalSeconds:N0} s: {resident >> 20} MiB resident, {onDisk >> 20} MiB on disk");
            }
        }
        while (await Task.WhenAny(running, Task.Delay(BetweenSamples)) != running);
    }
}
