using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>What ycsb-t gains from a second loop, and loses to a thousand connections.</summary>
internal static class ScalingBenchmark
{
    private const int Connections = 1000;
    private const int Loops = 2;

    public static IReadOnlyList<string> Parts { get; } = ["loops", "connections"];

    public static async Task RunAsync(Arena arena, string part)
    {
        var load = new KeyLoad(Workload.YcsbT, name: part);
        var entrants = part == "loops" ? await EnterLoopsAsync(arena, load) : await EnterConnectionsAsync(arena, load);
        await arena.RaceAsync(entrants, (entrant, row) =>
        {
            row["baseline"] = entrants[0].Name;
            entrant.ThroughputOver(entrants[0]).AddTo(row, "throughput_ratio");
            entrant.RatioTo(entrants[0], round => round.ServerCpuUs).AddTo(row, "server_cpu_ratio");
        });
    }

    private static async Task<Entrant[]> EnterLoopsAsync(Arena arena, Load load) =>
    [
        await arena.EnterAsync(await StartAsync(arena, loops: 1, clients: 1), load, "one-loop"),
        await arena.EnterAsync(await StartAsync(arena, Loops, clients: 1), load, "two-loops"),
    ];

    /// <summary>A client has a connection to each loop. Every system has as many callers as there are connections.</summary>
    private static async Task<Entrant[]> EnterConnectionsAsync(Arena arena, Load load)
    {
        Concurrency[] callers = [new(Connections)];
        var crowded = await StartAsync(arena, Loops, clients: Connections / Loops);
        return
        [
            await arena.EnterAsync(await StartAsync(arena, Loops, clients: 1), load, "one-client", callers),
            await arena.EnterAsync(crowded, load, "many-clients", callers),
            await arena.EnterAsync(await arena.StartAsync(RedisServer.Kind), load, candidates: callers),
        ];
    }

    private static Task<BenchedServer> StartAsync(Arena arena, int loops, int clients) =>
        arena.StartAsync(new K2FastServer(arena.Disk, "--cores", $"{loops}") { Clients = clients });
}
