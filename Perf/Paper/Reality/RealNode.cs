using K2Fast.Workloads;

namespace K2Fast.Perf.Paper;

/// <summary>What one run on a real node came to, in nanoseconds and commits.</summary>
internal sealed record Reading(double Cpu, double Latency, double PerSecond);

/// <summary>A real server with two shards on one core, which leaves another core to its driver.</summary>
internal sealed class RealNode(Disk disk, TimeSpan round, CancellationToken cancellation) : IAsyncDisposable
{
    public const int Shards = 2;

    /// <summary>So many keep the core busy.</summary>
    public const int Crowd = 1024;

    private readonly K2FastServer _server = new(disk, "--cores", "1");

    public Task StartAsync() => _server.StartAsync(cancellation);

    /// <summary>Loads a workload's keys, and runs it until the compilers have settled.</summary>
    public async Task PrepareAsync(Workload workload)
    {
        await using var store = await _server.ConnectAsync(cancellation);
        await store.LoadAsync(workload, cancellation);
        await new ClosedLoop(new Concurrency(Crowd), TimeSpan.Zero, 4 * round).RunAsync(store, workload, cancellation);
    }

    /// <param name="callers">On each connection.</param>
    public async Task<Reading> MeasureAsync(Workload workload, int callers, int connections = 1)
    {
        var stores = await Task.WhenAll(Enumerable.Range(0, connections).Select(_ => _server.ConnectAsync(cancellation)));
        try
        {
            var before = _server.Process.CpuTime;
            var runs = await Task.WhenAll(stores.Select(
                store => new ClosedLoop(new Concurrency(callers), round / 5, round).RunAsync(store, workload, cancellation)));
            return new Reading(
                (_server.Process.CpuTime - before).TotalNanoseconds / runs.Sum(run => run.AllCommits),
                runs[0].Latency.P50Us * 1000,
                runs.Sum(run => run.PerSecond));
        }
        finally
        {
            foreach (var store in stores)
                await store.DisposeAsync();
        }
    }

    public ValueTask DisposeAsync() => _server.DisposeAsync();
}
