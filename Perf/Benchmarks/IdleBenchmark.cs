using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The share of a core that a server uses once its work is done, with data in it and a client connected.</summary>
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
            await using var store = await server.ConnectAsync(cancellation);
            await store.LoadAsync(workload, cancellation);
            await server.SettleAsync(cancellation);

            var before = server.Process.CpuTime;
            var clock = Stopwatch.StartNew();
            await Task.Delay(duration, cancellation);
            var share = (server.Process.CpuTime - before) / clock.Elapsed;
            rows.Add(new Row { ["workload"] = "idle", ["system"] = system, ["core_percent"] = 100 * share });
        }

        report.Print(rows);
    }
}
