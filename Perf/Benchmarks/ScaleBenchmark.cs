using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>What a lot of keys cost: memory at rest, and the time to come back from a crash. One server runs at a time.</summary>
internal sealed class ScaleBenchmark(Disk disk, int restarts, Report report)
{
    /// <summary>Lets a new server finish starting, so that what it would have taken anyway is not put down to the keys.</summary>
    private static readonly TimeSpan TimeToRest = TimeSpan.FromSeconds(1);

    public async Task RunAsync(IReadOnlyList<string> systems, IEnumerable<int> keyCounts, CancellationToken cancellation)
    {
        foreach (var count in keyCounts)
        {
            var workload = Workload.Named(Workload.Get, new KeySet(KeySet.StandardPrefix, count));
            var rows = new List<Row>();
            foreach (var system in systems)
            {
                await using var server = BenchedServer.Kinds[system](disk);
                var row = new Row { ["workload"] = "scale", ["system"] = system, ["keys"] = count };
                await MeasureMemoryAsync(server, workload, row, cancellation);
                await MeasureRestartAsync(server, workload, row, cancellation);
                rows.Add(row);
            }

            report.Print(rows);
        }
    }

    private static async Task MeasureMemoryAsync(BenchedServer server, Workload workload, Row row, CancellationToken cancellation)
    {
        await server.StartAsync(cancellation);
        await Task.Delay(TimeToRest, cancellation);
        var empty = server.Process.ResidentBytes;

        Report.Progress($"{server.Name}: loading {workload.Keys.Count:N0} keys");
        var began = TimeProvider.System.GetTimestamp();
        await using (var store = await server.ConnectAsync(cancellation))
            await store.LoadAsync(workload, cancellation);
        row["load_seconds"] = TimeProvider.System.GetElapsedTime(began).TotalSeconds;

        await server.SettleAsync(cancellation);
        row["empty_resident_bytes"] = empty;
        row["resident_bytes_per_key"] = (double)(server.Process.ResidentBytes - empty) / workload.Keys.Count;
        row["disk_bytes_per_key"] = (double)server.DiskBytes / workload.Keys.Count;
    }

    private async Task MeasureRestartAsync(BenchedServer server, Workload workload, Row row, CancellationToken cancellation)
    {
        var seconds = new List<double>();
        for (var i = 0; i < restarts; i++)
        {
            await server.Process.KillAsync();
            seconds.Add((await server.StartAsync(cancellation)).TotalSeconds);
            Report.Progress($"{server.Name}: answered {seconds[^1]:N2} s after starting again");
        }

        Spread.Of(seconds).AddTo(row, "restart_seconds");
        await using var store = await server.ConnectAsync(cancellation);
        report.Judge(row, await workload.CheckAsync(store, cancellation));
    }
}
