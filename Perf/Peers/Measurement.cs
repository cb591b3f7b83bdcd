using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>One closed-loop run, and what it cost. Each cost is for one commit.</summary>
internal sealed record Measurement(
    RunResult Run, double ServerCpuUs, double DriverCpuUs, double Conflicts, double? AllocatedBytes, double? Flushes)
{
    public static async Task<Measurement> TakeAsync(
        IMetered server, IStore store, Disk disk, Func<Action, Task<RunResult>> run)
    {
        var edges = new List<(TimeSpan Server, TimeSpan Driver, long? Flushes)>();
        var before = await server.ReadCountersAsync(store);
        var result = await run(() => edges.Add((server.CpuTime, Posix.CpuTimeOf(Environment.ProcessId), disk.Flushes)));
        var after = await server.ReadCountersAsync(store);

        // Answering for its counters makes the server allocate, which is no commit's doing.
        var costOfAsking = (await server.ReadCountersAsync(store))?.AllocatedBytes - after?.AllocatedBytes;
        var allocated = after?.AllocatedBytes - before?.AllocatedBytes - costOfAsking;

        // Asking a busy server for its counters would wait in line, so they are read around the whole run, warm-up and all.
        double commits = result.Commits, allCommits = result.AllCommits;
        return new Measurement(
            result,
            ServerCpuUs: (edges[1].Server - edges[0].Server).TotalMicroseconds / commits,
            DriverCpuUs: (edges[1].Driver - edges[0].Driver).TotalMicroseconds / commits,
            Conflicts: (after?.Conflicts - before?.Conflicts) / allCommits ?? result.Conflicts / commits,
            AllocatedBytes: (allocated < 0 ? 0 : allocated) / allCommits,
            Flushes: (edges[1].Flushes - edges[0].Flushes) / commits);
    }
}
