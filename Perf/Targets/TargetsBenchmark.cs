using K2Fast.Cli.Output;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The speed targets, each on servers of its own. Missing one is no failure of the run.</summary>
internal static class TargetsBenchmark
{
    private static readonly OrderedDictionary<string, Func<Arena, IReadOnlyList<string>, Task<Target[]>>> All = new()
    {
        [Workload.YcsbT] = (arena, _) => ThroughputTargets.YcsbTAsync(arena),
        [Workload.Bank] = ThroughputTargets.BankAsync,
        [Workload.Get] = (arena, _) => ThroughputTargets.GetAsync(arena),
        [TpccJob.Kind] = (arena, _) => ThroughputTargets.TpccAsync(arena),
        [Workload.SingleCommit] = (arena, _) => LatencyTargets.SingleCommitAsync(arena),
        ["tail"] = (arena, _) => LatencyTargets.TailAsync(arena),
        ["hot-key"] = (arena, _) => ThroughputTargets.HotKeyAsync(arena),
        ["overload"] = (arena, _) => MemoryTargets.OverloadAsync(arena),
        ["keys"] = (arena, _) => ThroughputTargets.KeysAsync(arena),
        ["allocation"] = (arena, _) => MemoryTargets.AllocationAsync(arena),
        ["cli"] = (arena, _) => LatencyTargets.CommandLineAsync(arena),
    };

    public static IReadOnlyList<string> Rows => All.Keys;

    public static async Task RunAsync(IEnumerable<string> rows, IReadOnlyList<string> peers, Func<Arena> newArena, Report report)
    {
        var results = new List<Row>();
        try
        {
            foreach (var name in rows)
            {
                await using var arena = newArena();
                try
                {
                    results.AddRange((await All[name](arena, peers)).Select(target => target.ToRow(name)));
                }
                catch (Exception failure) when (!arena.Cancellation.IsCancellationRequested)
                {
                    report.Fail($"{name}: {Failure.From(failure).Message}");
                }
            }
        }
        finally
        {
            report.List(results);
        }
    }
}
