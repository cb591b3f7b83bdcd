using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The targets for what a server holds on to. It stays awake throughout, to keep its history steady.</summary>
internal static class MemoryTargets
{
    /// <summary>The most transactions in flight under overload: many times what the server needs to be busy.</summary>
    private const int Flood = 32_768;

    private const double LevelWithin = 1.1;

    // In rounds, which are a second long by default. History is kept for ten.
    private const int RoundsOfFlood = 12;
    private const int RoundsToFillHistory = 12;
    private const int RoundsInMinute = 60;

    private static readonly Concurrency Busy = new(512);
    private static readonly TimeSpan BetweenSamples = TimeSpan.FromMilliseconds(50);

    public static async Task<Target[]> OverloadAsync(Arena arena)
    {
        var load = new KeyLoad(Workload.YcsbT);
        var entrant = await arena.EnterAsync(K2FastServer.Kind, load);
        var (server, schedule) = (entrant.Server, arena.Schedule);
        return await server.AwakeAsync(MeasureAsync, arena.Cancellation);

        async Task<Target[]> MeasureAsync(IStore store)
        {
            List<double> peaks = [], floods = [];
            while (peaks.Count < schedule.Rounds)
            {
                var closed = new ClosedLoop(entrant.Best, schedule.WarmUp, schedule.Round);
                peaks.Add((await closed.RunAsync(store, load.Workload, arena.Cancellation)).PerSecond);
                floods.Add(await FloodAsync(arena, store, load.Workload, 2 * peaks[^1], schedule.Round));
            }

            var resident = new List<long>();
            var (serverCpu, driverCpu) = (server.CpuTime, Environment.CpuUsage.TotalTime);
            var flood = FloodAsync(arena, store, load.Workload, 2 * Spread.Of(peaks).Median, RoundsOfFlood * schedule.Round);
            while (await Task.WhenAny(flood, Task.Delay(BetweenSamples)) != flood)
                resident.Add(server.Process.ResidentBytes);
            long[] thirds = [.. resident.Chunk((resident.Count + 2) / 3).Select(third => third.Max())];
            var growth = (double)thirds[^1] / thirds[^2];

            var row = new Row { ["workload"] = "overload", ["system"] = server.Name };
            Spread.Of(peaks).AddTo(row, "peak_per_second");
            Spread.Of(floods).AddTo(row, "per_second");
            row["sustained_per_second"] = await flood;
            var commits = await flood * ((RoundsOfFlood * schedule.Round) + FillingTime(schedule)).TotalSeconds;
            row["server_cpu_us"] = (server.CpuTime - serverCpu).TotalMicroseconds / commits;
            row["driver_cpu_us"] = (Environment.CpuUsage.TotalTime - driverCpu).TotalMicroseconds / commits;
            row["resident_peak_bytes"] = thirds;
            arena.Report.Judge(row, await load.CheckAsync(store, arena.Cancellation));
            arena.Report.Print(row);
            return
            [
                Target.AtLeast(0.9, "throughput at twice capacity over the peak", Spread.OfRatios(floods, peaks, rate => rate)),
                Target.AtMost(LevelWithin, "memory, last third over the middle one", Spread.Of([growth])),
            ];
        }
    }

    public static async Task<Target[]> AllocationAsync(Arena arena)
    {
        var load = new KeyLoad(Workload.YcsbT);
        var server = await arena.StartAsync(K2FastServer.Kind);
        return await server.AwakeAsync(MeasureAsync, arena.Cancellation);

        async Task<Target[]> MeasureAsync(IStore store)
        {
            var db = K2FastServer.ClientOf(store);
            await load.FillAsync(store, arena.Cancellation);
            await db.StatusAsync();
            await RunAsync(RoundsToFillHistory);
            var before = await db.StatusAsync();
            var run = await RunAsync(RoundsInMinute);
            var after = await db.StatusAsync();

            var inLoops = after.Cores.Sum(core => core.AllocatedBytes) - before.Cores.Sum(core => core.AllocatedBytes);
            var inProcess = after.AllocatedBytes - before.AllocatedBytes;
            var row = new Row { ["workload"] = "allocation", ["system"] = server.Name, ["commits"] = run.AllCommits };
            row["per_second"] = run.PerSecond;
            row["allocated_in_loops"] = inLoops;
            row["allocated_in_process"] = inProcess;
            arena.Report.Judge(row, await load.CheckAsync(store, arena.Cancellation));
            arena.Report.Print(row);

            // The smallest object has 24 bytes, so what stays under one is the doing of logs, checkpoints and pools.
            var collections = after.GarbageCollections - before.GarbageCollections;
            return
            [
                Target.AtMost(1, "managed bytes a commit, all threads", Spread.Of([(double)inProcess / run.AllCommits])),
                Target.AtMost(0, $"collections in {run.Elapsed.TotalSeconds:N0} s", Spread.Of([collections])),
            ];

            Task<RunResult> RunAsync(int rounds) => new ClosedLoop(Busy, TimeSpan.Zero, rounds * arena.Schedule.Round)
                .RunAsync(store, load.Workload, arena.Cancellation);
        }
    }

    private static TimeSpan FillingTime(Schedule schedule) => 2.5 * schedule.WarmUp;

    /// <summary>Commits a second under that offered rate, once the queues have had time to fill.</summary>
    private static async Task<double> FloodAsync(Arena arena, IStore store, Workload workload, double rate, TimeSpan time)
    {
        var filling = FillingTime(arena.Schedule);
        long start = 0, commits = 0;
        await new OpenLoop(rate, Flood, filling + time) { Sheds = true }.RunAsync(store, workload, Count, arena.Cancellation);
        return commits / time.TotalSeconds;

        void Count(long due, long done)
        {
            if (Volatile.Read(ref start) == 0)
                Interlocked.CompareExchange(ref start, due, 0);
            var at = Stopwatch.GetElapsedTime(start, done) - filling;
            if (at >= TimeSpan.Zero && at < time)
                Interlocked.Increment(ref commits);
        }
    }
}
