using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The targets for how long one thing takes.</summary>
internal static class LatencyTargets
{
    private const int CommandsInRound = 4;

    /// <summary>Connections, and the most that each sends at once. Redis gets those that give it the lowest p99.</summary>
    private static readonly Concurrency[] RedisPipelines = [new(1, 1024), new(4, 1024), new(16, 256)];

    private static readonly Concurrency K2FastCallers = new(2048);

    public static async Task<Target[]> SingleCommitAsync(Arena arena)
    {
        var server = await arena.StartAsync(K2FastServer.Kind);
        var one = await arena.EnterAsync(server, new KeyLoad(Workload.SingleCommit));
        var two = await arena.EnterAsync(server, new TwoShardLoad());
        var floors = new List<Floor>();
        Func<Task> takeFloor = () => Task.Run(() => floors.Add(Floor.Measure(arena.Disk, arena.Schedule.Round)));
        foreach (var turn in arena.Schedule.InTurns([takeFloor, one.RunRoundAsync, two.RunRoundAsync]))
            await turn();

        await arena.FinishAsync([one, two], (_, row) =>
        {
            Spread.Of(floors.Select(floor => floor.FlushUs)).AddTo(row, "fdatasync_us");
            Spread.Of(floors.Select(floor => floor.RoundTripUs)).AddTo(row, "round_trip_us");
        });
        return
        [
            Target.AtMost(1.3, "p50 over a flush and a round trip", OverFloor(one)),
            Target.AtMost(2.3, "the same across two shards", OverFloor(two)),
        ];

        Spread OverFloor(Entrant entrant) =>
            Spread.Of(entrant.Rounds.Zip(floors, (round, floor) => round.Run.Latency.P50Us / floor.SumUs));
    }

    public static async Task<Target[]> TailAsync(Arena arena)
    {
        var load = new KeyLoad(Workload.YcsbT);
        var redis = await arena.EnterAsync(RedisServer.Kind, load);
        var ours = await arena.EnterAsync(await arena.StartAsync(K2FastServer.Kind), load, candidates: [K2FastCallers]);
        for (var round = 0; round < 3; round++)
            await redis.RunRoundAsync();
        var rate = redis.Over(round => round.Run.PerSecond).Median / 2;

        var trials = new Dictionary<Concurrency, double>();
        foreach (var pipelines in RedisPipelines)
            trials[pipelines] = (await OfferAsync(redis, pipelines)).P99Us;
        await OfferAsync(ours, K2FastCallers);

        (Entrant Entrant, Concurrency Callers, List<LatencySummary> Rounds)[] sides =
            [(ours, K2FastCallers, []), (redis, trials.MinBy(trial => trial.Value).Key, [])];
        foreach (var side in arena.Schedule.InTurns(sides))
            side.Rounds.Add(await OfferAsync(side.Entrant, side.Callers));

        var rows = new List<Row>();
        foreach (var (entrant, callers, rounds) in sides)
        {
            var row = new Row { ["workload"] = "tail", ["system"] = entrant.Name, ["clients"] = callers.Clients };
            row["offered_per_second"] = rate;
            Spread.Of(rounds.Select(round => round.P50Us)).AddTo(row, "p50_us");
            Spread.Of(rounds.Select(round => round.P99Us)).AddTo(row, "p99_us");
            arena.Report.Judge(row, await entrant.CheckAsync());
            rows.Add(row);
        }

        arena.Report.Print(rows);
        var ratio = Spread.OfRatios(sides[0].Rounds, sides[1].Rounds, round => round.P99Us);
        return [Target.AtMost(1, "open-loop p99 over Redis's, at half its peak", ratio)];

        Task<LatencySummary> OfferAsync(Entrant entrant, Concurrency callers) => entrant.Server.AwakeAsync(
            store => TimeOpenLoopAsync(arena, store, load.Workload, rate, callers), arena.Cancellation);
    }

    public static async Task<Target[]> CommandLineAsync(Arena arena)
    {
        var server = await arena.StartAsync(K2FastServer.Kind);
        var times = await server.AwakeAsync(TimeAsync, arena.Cancellation);
        return [Target.AtMost(150, "k2fast get from start to exit, ms", Spread.Of(times))];

        async Task<List<double>> TimeAsync(IStore store)
        {
            await K2FastServer.ClientOf(store).PutAsync("greeting", "hello");
            var get = new ProcessStartInfo(K2FastServer.Program, ["get", "greeting", "--server", $"{server.Endpoint}"]);
            var milliseconds = new List<double>();
            while (milliseconds.Count <= CommandsInRound * arena.Schedule.Rounds)
            {
                var began = Stopwatch.GetTimestamp();
                var printed = await Programs.RunAsync(get, arena.Cancellation);
                milliseconds.Add(Stopwatch.GetElapsedTime(began).TotalMilliseconds);
                if (printed.Trim() != "hello")
                    throw new BenchmarkException($"k2fast get printed '{printed.Trim()}'");
            }

            // The first brings the program's files into memory.
            return milliseconds[1..];
        }
    }

    /// <summary>A server that has just thawed has work to catch up on, so the start is left out.</summary>
    private static async Task<LatencySummary> TimeOpenLoopAsync(
        Arena arena, IStore store, Workload workload, double rate, Concurrency callers)
    {
        using var latencies = new Latencies();
        var warmUp = 2.5 * arena.Schedule.WarmUp;
        var from = Stopwatch.GetTimestamp() + (long)(warmUp.TotalSeconds * Stopwatch.Frequency);
        await new OpenLoop(rate, callers.Clients, warmUp + arena.Schedule.Round) { MostDepth = callers.Depth }
            .RunAsync(store, workload, Record, arena.Cancellation);
        return latencies.Summarize();

        void Record(long due, long done)
        {
            if (due >= from)
                latencies.Record(done - due);
        }
    }
}
