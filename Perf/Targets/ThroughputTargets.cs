using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The targets that are one throughput over another.</summary>
internal static class ThroughputTargets
{
    /// <summary>Of the mean. A caller that gets less counts as starved.</summary>
    private const double LeastFairShare = 0.25;

    public static async Task<Target[]> YcsbTAsync(Arena arena)
    {
        var (ours, redis) = await DuelAsync(arena, Workload.YcsbT, RedisServer.Kind);
        return
        [
            Target.AtLeast(2, "throughput over Redis's", ours.ThroughputOver(redis)),
            Target.AtMost(0.5, "server CPU a commit over Redis's", ours.RatioTo(redis, round => round.ServerCpuUs)),
        ];
    }

    public static async Task<Target[]> BankAsync(Arena arena, IReadOnlyList<string> peers)
    {
        var (ours, best) = await DuelAsync(arena, Workload.Bank, peers);
        return [Target.AtLeast(3, $"throughput over the best peer's ({best.Name})", ours.ThroughputOver(best))];
    }

    public static async Task<Target[]> GetAsync(Arena arena)
    {
        var (ours, redis) = await DuelAsync(arena, Workload.Get, RedisServer.Kind);
        return [Target.AtLeast(1, "throughput over Redis's", ours.ThroughputOver(redis))];
    }

    public static async Task<Target[]> TpccAsync(Arena arena)
    {
        var (ours, postgres) = await DuelAsync(arena, TpccJob.Kind, PostgresServer.Kind);
        return [Target.AtLeast(6, "throughput over PostgreSQL's", ours.ThroughputOver(postgres))];
    }

    public static async Task<Target[]> HotKeyAsync(Arena arena)
    {
        var server = await arena.StartAsync(K2FastServer.Kind);
        var targets = new List<Target>();
        foreach (var (how, forUpdate) in new[] { ("plain read", false), ("read for update", true) })
        {
            var load = new HotKeyLoad(forUpdate);
            var steps = load.CandidatesOf(server);
            var few = await arena.EnterAsync(server, load, $"{steps[0]} callers", [steps[0]]);
            var many = await arena.EnterAsync(server, load, $"{steps[1]} callers", [steps[1]]);
            await arena.RaceAsync([few, many]);
            targets.Add(Target.AtLeast(1, $"{how}: throughput of {many.Name} over {steps[0]}", many.ThroughputOver(few)));
            targets.Add(Target.AtLeast(
                LeastFairShare, $"{how}: least-served caller over the mean", many.Over(round => round.Run.LeastShare)));
        }

        return [.. targets];
    }

    public static async Task<Target[]> KeysAsync(Arena arena)
    {
        var usual = await EnterAsync(KeySet.StandardCount, candidates: null);
        var large = await EnterAsync(10 * KeySet.StandardCount, [usual.Best]);
        await arena.RaceAsync([usual, large]);
        return [Target.AtLeast(0.7, "throughput with ten times the keys", large.ThroughputOver(usual))];

        async Task<Entrant> EnterAsync(int keys, Concurrency[]? candidates) => await arena.EnterAsync(
            await arena.StartAsync(K2FastServer.Kind), new KeyLoad(Workload.YcsbT, keys), $"{keys:N0} keys", candidates);
    }

    /// <summary>Of several peers, only the one that led in the search for their settings runs the rounds.</summary>
    private static async Task<(Entrant Ours, Entrant Theirs)> DuelAsync(
        Arena arena, string workload, params IReadOnlyList<string> peers)
    {
        var load = Load.Named(workload);
        var rivals = new List<Entrant>();
        foreach (var peer in peers)
            rivals.Add(await arena.EnterAsync(peer, load));

        var (ours, theirs) = (await arena.EnterAsync(K2FastServer.Kind, load), rivals.MaxBy(rival => rival.SearchRate)!);
        await arena.RaceAsync([ours, theirs]);
        return (ours, theirs);
    }
}
