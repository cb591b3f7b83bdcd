using System.CommandLine;
using K2Fast.Cli.Commands;
using K2Fast.Protocol;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The command lines of the benchmarks of feeds, waits and expiry.</summary>
internal static class WatchingCommands
{
    private const string Delay = "delay", Events = "events", Cost = "cost";

    /// <summary>Each round's warm-up outlasts the history, so that all of the round pays for collecting old versions.</summary>
    private static readonly Schedule SteadySchedule =
        Schedule.Quick with { WarmUp = TimeSpan.FromSeconds(12), Round = TimeSpan.FromSeconds(10), Rounds = 3 };

    private static readonly Option<int?> Rounds = BenchOptions.Count("--rounds", "The number of rounds", 1, 1000);
    private static readonly Option<TimeSpan?> RoundTime = BenchOptions.Time("--duration", "The length of a round");

    public static Command Feeds()
    {
        var parts = Commands.Names("--parts", "The parts to run", [Delay, Events, Cost]);
        var rate = BenchOptions.Count(
            "--rate", $"Puts a second in delay; by default {FeedDelayBenchmark.DefaultRate}", 10, 100_000);
        var steady = new Option<bool>("--steady") { Description = "Fill the history before each round" };
        var command = new Command("feeds", "Compare a feed with etcd's watch, and measure what it costs writers")
        {
            parts, rate, steady, RoundTime, Rounds,
        };
        return Commands.Running(command, async (given, disk, report, cancellation) =>
        {
            var schedule = ScheduleOf(given, given.GetValue(steady) ? SteadySchedule : null);
            foreach (var part in given.GetRequiredValue(parts))
            {
                await using var arena = new Arena(disk, schedule, report, cancellation);
                await (part switch
                {
                    Delay => new FeedDelayBenchmark(arena, given.GetValue(rate) ?? FeedDelayBenchmark.DefaultRate).RunAsync(),
                    Events => new FeedRateBenchmark(arena).CompareWithEtcdAsync(),
                    _ => new FeedRateBenchmark(arena).CompareWithNoFeedAsync(),
                });
            }
        });
    }

    public static Command Waits()
    {
        var count = BenchOptions.Count("--waits", "Open waits; by default 10000", 1, Limits.WatchesPerConnection);
        return Commands.Running(
            new Command("waits", "Measure the share of a core that idle waits cost") { count, RoundTime, Rounds },
            (given, disk, report, cancellation) => new IdleWaitsBenchmark(
                disk, ScheduleOf(given), given.GetValue(count) ?? 10_000, report, cancellation).RunAsync());
    }

    public static Command Expiry()
    {
        var keys = BenchOptions.Count(
            "--keys", "Keys that expire; by default 1000000, or 100000 if quick", 1000, KeySet.MostKeys);
        var rate = BenchOptions.Count("--rate", $"Other commits a second; by default {ExpiryBenchmark.DefaultRate}", 10, 100_000);
        return Commands.Running(
            new Command("expiry", "Expire many keys at once, and watch memory and tail latency") { keys, rate },
            (given, disk, report, cancellation) =>
            {
                var (usualKeys, history) = given.GetValue(Commands.Quick) ? (100_000, 2) : (1_000_000, 10);
                var perSecond = given.GetValue(rate) ?? ExpiryBenchmark.DefaultRate;
                return new ExpiryBenchmark(given.GetValue(keys) ?? usualKeys, perSecond, history, report, cancellation)
                    .RunAsync(disk);
            });
    }

    private static Schedule ScheduleOf(ParseResult given, Schedule? chosen = null)
    {
        var usual = chosen ?? (given.GetValue(Commands.Quick) ? Schedule.Quick : Schedule.Full);
        return usual with { Round = given.GetValue(RoundTime) ?? usual.Round, Rounds = given.GetValue(Rounds) ?? usual.Rounds };
    }
}
