using System.CommandLine;
using System.Diagnostics;
using K2Fast.Cli.Output;
using K2Fast.Simulator;

namespace K2Fast.Cli.Commands;

internal static class SimulateCommand
{
    private const int ShownTraceLines = 100;
    private const int MostThreads = 256;

    private static readonly Option<long> Seed = new("--seed")
    {
        Description = "The first seed",
        HelpName = "N",
        DefaultValueFactory = _ => 1,
    };

    private static readonly Option<int> Count = new("--count")
    {
        Description = "How many seeds to run, one after another",
        HelpName = "N",
        DefaultValueFactory = _ => 1,
    };

    private static readonly Option<int> Threads = new("--threads")
    {
        Description = "How many seeds to run at once",
        HelpName = "N",
        DefaultValueFactory = _ => Math.Min(Environment.ProcessorCount, MostThreads),
    };

    private static readonly Option<bool> Trace = new("--trace") { Description = "Print all that happens in one seed" };

    private static readonly Option<bool> KeepGoing = new("--keep-going") { Description = "Do not stop at a seed that fails" };

    private static readonly Option<bool> ShowCoverage = new("--coverage")
    {
        Description = "Show how often each fault and rare branch occurred",
    };

    public static Command Create()
    {
        var command = new Command("simulate", "Run the engine, its log and the client under simulated faults")
        {
            Seed, Count, Threads, Trace, KeepGoing, ShowCoverage, CommonOptions.Json,
        };
        command.SetAction(Run);
        return command;
    }

    private static int Run(ParseResult parsed)
    {
        AppContext.SetSwitch(Invariant.ParanoidSwitch, isEnabled: true);
        var json = parsed.GetValue(CommonOptions.Json);
        var watch = Stopwatch.StartNew();
        var coverage = new Coverage();
        int passed = 0, failed = 0;
        foreach (var result in Start(parsed))
        {
            coverage.Add(result.Coverage);
            if (json)
                WriteJson(result);
            else if (result.Failure is not null)
                ShowFailure(result, withTrace: failed == 0 && !parsed.GetValue(Trace));

            if (result.Failure is null)
                passed++;
            else if (++failed > 0 && !parsed.GetValue(KeepGoing))
                break;
        }

        foreach (var (name, count) in parsed.GetValue(ShowCoverage) ? coverage.Counts : [])
            StandardOutput.WriteLine($"{count,12:N0}  {name}");
        if (!json)
            StandardOutput.WriteLine($"{passed:N0} passed, {failed:N0} failed, in {watch.Elapsed.TotalSeconds:F1} s");
        return failed == 0 ? ExitCode.Done : ExitCode.Failed;
    }

    private static IEnumerable<SeedResult> Start(ParseResult parsed)
    {
        var (seed, count, threads) = (parsed.GetValue(Seed), parsed.GetValue(Count), parsed.GetValue(Threads));
        if (count < 1)
            throw new UsageException("--count must be at least 1");
        if (seed < 0 || seed > long.MaxValue - count)
            throw new UsageException($"--seed must be from 0 to {long.MaxValue - count}");
        if (threads is < 1 or > MostThreads)
            throw new UsageException($"--threads must be from 1 to {MostThreads}");
        if (parsed.GetValue(CommonOptions.Json) && (parsed.GetValue(Trace) || parsed.GetValue(ShowCoverage)))
            throw new UsageException("--trace and --coverage print text, so they cannot go with --json");
        if (parsed.GetValue(Trace) && count > 1)
            throw new UsageException("--trace shows one seed, so it cannot go with --count");

        return parsed.GetValue(Trace) ? [Simulation.Run(seed, StandardOutput.WriteLine)] : Campaign.Run(seed, count, threads);
    }

    private static void WriteJson(SeedResult result) => JsonLine.Write(json =>
    {
        json.WriteNumber("seed", result.Seed);
        json.WriteString("trace", $"{result.Trace:x16}");
        json.WriteBoolean("ok", result.Failure is null);
        json.WriteString("shape", result.Shape.ToString());
        json.WriteNumber("events", result.Events);
        json.WriteNumber("attempts", result.Attempts);
        if (result.Failure is null)
            return;
        json.WriteString("failure", result.Failure);
        json.WriteString("repeat", result.Command);
    });

    private static void ShowFailure(SeedResult result, bool withTrace)
    {
        if (withTrace)
            StandardOutput.WriteLine(string.Join('\n', Simulation.Explain(result, ShownTraceLines)));
        StandardOutput.WriteLine($"seed {result.Seed} failed: {result.Failure}\nto see all of it: {result.Command}");
    }
}
