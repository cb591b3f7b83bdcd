using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>One way of running K2Fast, and a client of it.</summary>
internal sealed record Contestant(string Name, IMetered Server, IStore Store)
{
    /// <summary>The one that its ratios are to.</summary>
    public Contestant? Baseline { get; init; }
}

/// <summary>
/// The same callers on several set-ups, in interleaved rounds. Those that are not at work stay awake, since a frozen node would
/// lose its lease.
/// </summary>
internal sealed class Contest(Disk disk, Schedule schedule, Report report, CancellationToken cancellation)
{
    public Task RunAsync(Workload workload, int callers, params IReadOnlyList<Contestant> contestants) =>
        RunAsync(() => workload, callers, contestants);

    /// <summary>For a workload that keeps books of its own, so that each contestant needs a new one.</summary>
    public async Task RunAsync(Func<Workload> newWorkload, int callers, params IReadOnlyList<Contestant> contestants)
    {
        var concurrency = new Concurrency(callers);
        var workloads = contestants.ToDictionary(contestant => contestant, _ => newWorkload());
        foreach (var contestant in contestants)
        {
            var workload = workloads[contestant];
            await contestant.Store.LoadAsync(workload, cancellation);
            await new ClosedLoop(concurrency, TimeSpan.Zero, schedule.Compile).RunAsync(contestant.Store, workload, cancellation);
        }

        var rounds = contestants.ToDictionary(contestant => contestant, _ => new List<Measurement>());
        foreach (var contestant in schedule.InTurns(contestants))
        {
            var workload = workloads[contestant];
            var round = await Measurement.TakeAsync(contestant.Server, contestant.Store, disk, atEachEdge =>
                new ClosedLoop(concurrency, schedule.WarmUp, schedule.Round) { AtEachEdge = atEachEdge }
                    .RunAsync(contestant.Store, workload, cancellation));
            rounds[contestant].Add(round);
            Report.Progress($"{workload.Name} on {contestant.Name}: {round.Run.PerSecond:N0}/s, {round.ServerCpuUs:N1} µs each");
        }

        var rows = new List<Row>();
        foreach (var contestant in contestants)
        {
            var workload = workloads[contestant];
            var row = new Row { ["workload"] = workload.Name, ["system"] = contestant.Name, ["clients"] = callers };
            AddFigures(row, rounds[contestant]);
            row["baseline"] = contestant.Baseline?.Name;
            if (contestant.Baseline is { } baseline)
                AddRatios(row, rounds[contestant], rounds[baseline]);
            report.Judge(row, await workload.CheckAsync(contestant.Store, cancellation));
            rows.Add(row);
        }

        report.Print(rows);
    }

    private static void AddFigures(Row row, List<Measurement> rounds)
    {
        Over(round => round.Run.PerSecond).AddTo(row, "per_second");
        row["p50_us"] = Over(round => round.Run.Latency.P50Us).Median;
        row["p99_us"] = Over(round => round.Run.Latency.P99Us).Median;
        row["server_cpu_us"] = Over(round => round.ServerCpuUs).Median;
        row["driver_cpu_us"] = Over(round => round.DriverCpuUs).Median;
        row["conflicts"] = Over(round => round.Conflicts).Median;

        Spread Over(Func<Measurement, double> figure) => Spread.Of(rounds.Select(figure));
    }

    private static void AddRatios(Row row, List<Measurement> ours, List<Measurement> theirs)
    {
        Spread.OfRatios(ours, theirs, round => round.Run.PerSecond).AddTo(row, "throughput_ratio");
        Spread.OfRatios(ours, theirs, round => round.Run.Latency.P50Us).AddTo(row, "p50_ratio");
        Spread.OfRatios(ours, theirs, round => round.ServerCpuUs).AddTo(row, "server_cpu_ratio");
    }
}
