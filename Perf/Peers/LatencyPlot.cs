using K2Fast.Perf.Paper;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Latency against throughput, as each system goes from one transaction in flight to its best settings.</summary>
internal static class LatencyPlot
{
    private const int Step = 4;

    public static async Task DrawAsync(IReadOnlyList<Entrant> entrants, Load load, string path)
    {
        var sweeps = new List<(string Name, List<RunResult> Runs)>();
        foreach (var entrant in entrants)
            sweeps.Add((entrant.Name, await entrant.SweepAsync(StepsTo(entrant.Best).Reverse())));

        Chart.Save(path, [Panel("median", latency => latency.P50Us), Panel("p99", latency => latency.P99Us)]);
        Report.Progress($"wrote {path}");

        Chart Panel(string figure, Func<LatencySummary, double> microseconds) => new(
            $"{load.Name}, {figure}",
            "thousand transactions a second",
            "latency, ms",
            [.. sweeps.Select(sweep => Curve.Of(
                sweep.Name,
                sweep.Runs.Where(run => run.Commits > 0),
                run => run.PerSecond / 1000,
                run => microseconds(run.Latency) / 1000))])
        { IsLogX = true, IsLogY = true };
    }

    /// <summary>From the best down. Pipelines shorten before callers go.</summary>
    private static IEnumerable<Concurrency> StepsTo(Concurrency best)
    {
        yield return best;
        while (best.InFlight > 1)
            yield return best = best.Depth > 1 ? best with { Depth = Less(best.Depth) } : new Concurrency(Less(best.Clients));

        static int Less(int count) => Math.Max(1, count / Step);
    }
}
