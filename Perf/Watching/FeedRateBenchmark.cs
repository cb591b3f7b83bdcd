using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Writers at full speed beside one feed on everything: how many events it carries, and what it costs them.</summary>
internal sealed class FeedRateBenchmark(Arena arena)
{
    /// <summary>Single puts show the cost of a transaction, and batches that of an event.</summary>
    private static readonly Shape[] Shapes = [new(Puts: 1, Callers: 512), new(Puts: 100, Callers: 32)];

    private readonly KeySet _keys = new(KeySet.StandardPrefix, KeySet.StandardCount);

    public Task CompareWithEtcdAsync() => CompareAsync("events", EtcdServer.Kind, EtcdServer.Kind, isWatched: true);

    public Task CompareWithNoFeedAsync() => CompareAsync("cost", "no-feed", K2FastServer.Kind, isWatched: false);

    private static Row RowOf(string part, Shape shape, Side side)
    {
        var row = new Row { ["workload"] = part, ["system"] = side.Name, ["puts"] = shape.Puts, ["clients"] = shape.Callers };
        Over(round => round.Writers.Run.PerSecond).AddTo(row, "per_second");
        row["server_cpu_us"] = Over(round => round.Writers.ServerCpuUs).Median;
        row["driver_cpu_us"] = Over(round => round.Writers.DriverCpuUs).Median;
        if (side.IsWatched)
        {
            Over(round => round.EventsPerSecond).AddTo(row, "events_per_second");
            row["catch_up_ms"] = Over(round => round.CatchUp.TotalMilliseconds).Median;
        }

        return row;

        Spread Over(Func<Round, double> figure) => Spread.Of(side.Rounds.Select(figure));
    }

    private async Task CompareAsync(string part, string baselineName, string baselineKind, bool isWatched)
    {
        BenchedServer ourServer = await arena.StartAsync(K2FastServer.Kind), theirServer = await arena.StartAsync(baselineKind);
        foreach (var shape in Shapes)
        {
            Side ours = new(K2FastServer.Kind, ourServer, IsWatched: true), baseline = new(baselineName, theirServer, isWatched);
            await RaceAsync(shape, [ours, baseline]);

            var row = RowOf(part, shape, ours);
            row["baseline"] = baseline.Name;
            if (baseline.IsWatched)
                AddRatio("events_ratio", round => round.EventsPerSecond);
            AddRatio("throughput_ratio", round => round.Writers.Run.PerSecond);
            AddRatio("server_cpu_ratio", round => round.Writers.ServerCpuUs);
            arena.Report.Print(row, RowOf(part, shape, baseline));

            void AddRatio(string name, Func<Round, double> figure) =>
                Spread.OfRatios(ours.Rounds, baseline.Rounds, figure).AddTo(row, name);
        }
    }

    private async Task RaceAsync(Shape shape, Side[] sides)
    {
        foreach (var side in sides)
            await RunRoundAsync(side, shape, TimeSpan.Zero, arena.Schedule.Compile);
        foreach (var side in arena.Schedule.InTurns(sides))
        {
            var round = await RunRoundAsync(side, shape, arena.Schedule.WarmUp, arena.Schedule.Round);
            if (round.Writers.Run.Commits == 0)
                throw new BenchmarkException($"{side.Name} committed nothing in a round: give a longer --duration");
            side.Rounds.Add(round);
            Report.Progress(
                $"{shape.Puts} a commit on {side.Name}: {round.Writers.Run.PerSecond:N0}/s, {round.EventsPerSecond:N0} events/s");
        }
    }

    private Task<Round> RunRoundAsync(Side side, Shape shape, TimeSpan warmUp, TimeSpan time) => side.Server.AwakeAsync(
        async store =>
        {
            await using var consumer = side.IsWatched ? await Consumer.StartAsync(side.Server, null, arena.Cancellation) : null;
            var events = new List<long>();
            var writers = await Measurement.TakeAsync(side.Server, store, arena.Disk, atEachEdge =>
                new ClosedLoop(new Concurrency(shape.Callers), warmUp, time) { AtEachEdge = atEachEdge + CountEvents }
                    .RunAsync(WriterOn(IWatchable.Of(store), shape), arena.Cancellation));
            var catchUp = consumer is null
                ? TimeSpan.Zero
                : await consumer.CatchUpAsync(writers.Run.AllCommits * shape.Puts, arena.Cancellation);
            return new Round(writers, (events[1] - events[0]) / writers.Run.Elapsed.TotalSeconds, catchUp);

            void CountEvents() => events.Add(consumer?.Events ?? 0);
        },
        arena.Cancellation);

    private Caller WriterOn(IWatchable store, Shape shape) => async (caller, turns, seed) =>
    {
        var (random, value) = (new Random((int)seed), new byte[Values.Length]);
        while (await turns.NextAsync())
        {
            Values.Write(value, caller, (ulong)random.NextInt64());
            await store.PutAsync(_keys, random.Next(_keys.Count - shape.Puts), shape.Puts, value);
        }
    };

    private sealed record Shape(int Puts, int Callers);

    private sealed record Side(string Name, BenchedServer Server, bool IsWatched)
    {
        public List<Round> Rounds { get; } = [];
    }

    private sealed record Round(Measurement Writers, double EventsPerSecond, TimeSpan CatchUp);
}
