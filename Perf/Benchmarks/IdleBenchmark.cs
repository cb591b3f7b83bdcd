using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>
/// The share of a core that a server uses with nothing to do: from its first answer on, and again once it has data and a client.
/// </summary>
internal sealed class IdleBenchmark(Disk disk, TimeSpan duration, Report report)
{
    public async Task RunAsync(IEnumerable<string> systems, CancellationToken cancellation)
    {
        var workload = Workload.Named(Workload.YcsbT, new KeySet(KeySet.StandardPrefix, KeySet.StandardCount));
        var rows = new List<Row>();
        foreach (var system in systems)
        {
            await using var server = BenchedServer.Kinds[system](disk);
            await server.StartAsync(cancellation);
            var row = new Row { ["workload"] = "idle", ["system"] = system };
            row["new_core_percent"] = await MeasureAsync(server, cancellation);

            await using var store = await server.ConnectAsync(cancellation);
            await store.LoadAsync(workload, cancellation);
            await server.SettleAsync(cancellation);
            row["core_percent"] = await MeasureAsync(server, cancellation);
            rows.Add(row);
        }

        report.Print(rows);
    }

    private async Task<double> MeasureAsync(BenchedServer server, CancellationToken cancellation)
    {
        var before = server.Process.CpuTime;
        var clock = Stopwatch.StartNew();
        await Task.Delay(duration, cancellation);
        return 100 * (server.Process.CpuTime - before) / clock.Elapsed;
    }
}
