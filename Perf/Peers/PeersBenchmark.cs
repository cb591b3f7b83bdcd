using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Each workload on each system that can run it, at that system's best settings, in interleaved rounds.</summary>
/// <param name="concurrency">Settings for every system, in place of the search.</param>
/// <param name="plots">The folder for plots, if any are wanted.</param>
internal sealed class PeersBenchmark(Arena arena, Concurrency? concurrency, string? plots)
{
    public async Task RunAsync(IEnumerable<string> systems, IEnumerable<string> workloads)
    {
        var servers = new List<BenchedServer>();
        foreach (var system in systems)
            servers.Add(await arena.StartAsync(system));
        foreach (var workload in workloads)
            await CompareAsync(servers, Load.Named(workload));
    }

    private async Task CompareAsync(List<BenchedServer> servers, Load load)
    {
        var entrants = new List<Entrant>();
        foreach (var server in servers.Where(server => load.CandidatesOf(server).Count > 0))
            entrants.Add(await arena.EnterAsync(server, load, candidates: CandidatesOf(server, load)));
        if (entrants.Count == 0)
            throw new BenchmarkException($"none of these systems can run {load.Name}");

        await arena.RaceAsync(entrants, AddRatios);
        if (plots is not null && load.Name != Workload.SingleCommit)
            await LatencyPlot.DrawAsync(entrants, load, Path.Combine(plots, $"peers-{load.Name}.png"));

        void AddRatios(Entrant entrant, Row row)
        {
            if (entrants.Find(each => each.Server is RedisServer) is { } redis)
            {
                entrant.ThroughputOver(redis).AddTo(row, "ratio_to_redis");
                entrant.RatioTo(redis, round => round.ServerCpuUs).AddTo(row, "cpu_ratio_to_redis");
                if (load.Name == Workload.SingleCommit)
                    entrant.RatioTo(redis, round => round.Run.Latency.P50Us).AddTo(row, "p50_ratio_to_redis");
            }

            var peers = entrants.Where(each => each.Server is not K2FastServer);
            if (entrant.Server is K2FastServer && peers.MaxBy(peer => peer.Over(round => round.Run.PerSecond).Median) is { } best)
            {
                row["best_peer"] = best.Name;
                entrant.ThroughputOver(best).AddTo(row, "ratio_to_best_peer");
            }
        }
    }

    private IReadOnlyList<Concurrency> CandidatesOf(BenchedServer server, Load load)
    {
        var candidates = load.CandidatesOf(server);
        if (concurrency is not { } given || load.Name == Workload.SingleCommit)
            return candidates;

        // A driver that does not pipeline by hand gets as many transactions in flight from more callers.
        return [candidates.Any(each => each.Depth > 1) ? given : new Concurrency(given.InFlight)];
    }
}
