using System.CommandLine;
using K2Fast.Cli.Commands;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The command lines of the benchmarks that set one node beside its peers, its machine or itself.</summary>
internal static class PeersCommands
{
    private static readonly Option<TimeSpan?> Duration = BenchOptions.Time("--duration", "The length of a round");
    private static readonly Option<int?> Rounds = BenchOptions.Count("--rounds", "The number of rounds", 1, 1000);

    public static Command Peers()
    {
        var systems = Commands.Names("--systems", "The systems to run", [.. BenchedServer.Kinds.Keys]);
        var workloads = Commands.Names("--workloads", $"Some of {string.Join(", ", Load.Names)}", Load.Names, Workload.Names);
        var clients = BenchOptions.Count("--clients", "Callers, in place of the search", 1, BenchOptions.MostClients);
        var depth = BenchOptions.Count("--depth", "With --clients: transactions that each sends before it waits", 1, 4096);
        var plots = new Option<string>("--plots") { Description = "A folder for plots of latency against throughput" };
        var command = new Command("peers", "Compare throughput and latency with other systems")
        {
            systems, workloads, clients, depth, Duration, Rounds, plots,
        };
        command.Validators.Add(result =>
        {
            if (result.GetResult(depth) is not null && result.GetResult(clients) is null)
                result.AddError("--depth needs --clients");
        });
        return Commands.Running(command, async (given, disk, report, cancellation) =>
        {
            var schedule = ScheduleOf(given, given.GetValue(Commands.Quick) ? Schedule.Quick : Schedule.Full);
            Concurrency? concurrency = given.GetValue(clients) is { } count ? new(count, given.GetValue(depth) ?? 1) : null;
            var folder = given.GetValue(plots) is { } path ? Directory.CreateDirectory(path).FullName : null;
            await using var arena = new Arena(disk, schedule, report, cancellation);
            await new PeersBenchmark(arena, concurrency, folder)
                .RunAsync(given.GetRequiredValue(systems), given.GetRequiredValue(workloads));
        });
    }

    public static Command Targets()
    {
        var rows = Commands.Names("--rows", "The targets to measure", TargetsBenchmark.Rows);
        var peers = Commands.Names(
            "--peers", "Among which the best at bank is looked for", [.. BenchedServer.Kinds.Keys.Except([K2FastServer.Kind])]);
        return Commands.Running(
            new Command("targets", "Measure each speed target, and say whether it is met") { rows, peers, Duration, Rounds },
            (given, disk, report, cancellation) => TargetsBenchmark.RunAsync(
                given.GetRequiredValue(rows),
                given.GetRequiredValue(peers),
                () => new Arena(disk, ShortScheduleOf(given), report, cancellation),
                report));
    }

    public static Command Scaling()
    {
        var parts = Commands.Names("--parts", "The parts to run", ScalingBenchmark.Parts);
        return Commands.Running(
            new Command("scaling", "Compare one loop with two, and few connections with a thousand") { parts, Duration, Rounds },
            async (given, disk, report, cancellation) =>
            {
                foreach (var part in given.GetRequiredValue(parts))
                {
                    await using var arena = new Arena(disk, ShortScheduleOf(given), report, cancellation);
                    await ScalingBenchmark.RunAsync(arena, part);
                }
            });
    }

    private static Schedule ShortScheduleOf(ParseResult given) => ScheduleOf(given, given.GetValue(Commands.Quick)
        ? Schedule.Quick with { Round = Schedule.Quick.Round / 4, Rounds = 3 }
        : Schedule.Quick);

    private static Schedule ScheduleOf(ParseResult given, Schedule usual) =>
        usual with { Round = given.GetValue(Duration) ?? usual.Round, Rounds = given.GetValue(Rounds) ?? usual.Rounds };
}
