using System.CommandLine;
using System.Security.Cryptography;
using K2Fast.Cli.Output;
using K2Fast.Client;
using K2Fast.Workloads;

namespace K2Fast.Cli.Commands;

/// <summary>Loads a running server under a key prefix of its own, checks the data, and deletes it.</summary>
internal static class BenchCommand
{
    private const int YcsbClients = 256;
    private const int BankClients = 64;

    private static readonly TimeSpan DefaultDuration = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan LongestWarmUp = TimeSpan.FromSeconds(2);

    public static Command Create()
    {
        var name = new Argument<string>("workload")
        {
            Description = "ycsb-t: three gets or puts in one request; bank: transfers between accounts",
        };
        name.AcceptOnlyFromAmong(Workload.YcsbT, Workload.Bank);
        var clients = BenchOptions.Count(
            "--clients", $"Concurrent callers; by default {YcsbClients}, or {BankClients} for bank", 1, BenchOptions.MostClients);
        var duration = BenchOptions.Time("--duration", $"How long to measure; by default {DefaultDuration.TotalSeconds}s");
        var keys = BenchOptions.Count(
            "--keys", $"Keys to load; by default {KeySet.StandardCount}", KeySet.FewestKeys, KeySet.MostKeys);

        var command = new Command("bench", "Measure a running server, on keys of its own that it deletes afterwards")
        {
            name, clients, duration, keys, CommonOptions.Server, CommonOptions.Json,
        };
        command.SetAction(async (given, cancellation) =>
        {
            var server = given.GetRequiredValue(CommonOptions.Server);
            await using var store = new K2Store(await K2Client.ConnectAsync(server, cancellation));
            var prefix = $"k2fast-bench/{RandomNumberGenerator.GetHexString(12, lowercase: true)}/";
            var ownKeys = new KeySet(prefix, given.GetValue(keys) ?? KeySet.StandardCount);
            var workload = Workload.Named(given.GetRequiredValue(name), ownKeys);
            var callers = given.GetValue(clients) ?? (workload.Name == Workload.Bank ? BankClients : YcsbClients);
            var plan = new Plan(
                workload, prefix, callers, given.GetValue(duration) ?? DefaultDuration, given.GetValue(CommonOptions.Json));
            return await RunAsync(store, plan, cancellation) ? ExitCode.Done : ExitCode.Failed;
        });
        return command;
    }

    private static async Task<bool> RunAsync(K2Store store, Plan plan, CancellationToken cancellation)
    {
        var workload = plan.Workload;
        if (!plan.Json)
            StandardOutput.WriteLine($"{workload.Name}: {plan.Clients} clients, {workload.Keys.Count} keys under {plan.Prefix}");

        bool holds, cleaned;
        try
        {
            await store.LoadAsync(workload, cancellation);
            var warmUp = plan.Duration < LongestWarmUp ? plan.Duration : LongestWarmUp;
            var result = await new ClosedLoop(new Concurrency(plan.Clients), warmUp, plan.Duration)
                .RunAsync(store, workload, cancellation);
            var verdict = await workload.CheckAsync(store, cancellation);
            holds = verdict.Holds;
            if (plan.Json)
                PrintJson(plan, result, verdict);
            else
                PrintText(result, verdict);
        }
        finally
        {
            cleaned = await TryCleanUpAsync(store, plan);
        }

        return holds && cleaned;
    }

    /// <summary>It does not throw, since that would hide the failure that ended the run.</summary>
    private static async Task<bool> TryCleanUpAsync(K2Store store, Plan plan)
    {
        try
        {
            await store.DeleteAsync(plan.Workload.Keys);
            return true;
        }
        catch (K2Exception failure)
        {
            new Failure(failure.Code, $"keys under {plan.Prefix} may be left behind: {failure.Message}").WriteText();
            return false;
        }
    }

    private static void PrintText(RunResult result, Verdict verdict)
    {
        var (_, p50, p90, p99, p999, max) = result.Latency;
        StandardOutput.WriteLine($"""
            throughput  {result.PerSecond:N0} commits/s ({result.Commits:N0} in {result.Elapsed.TotalSeconds:N1} s)
            latency µs  p50 {p50:N0}   p90 {p90:N0}   p99 {p99:N0}   p99.9 {p999:N0}   max {max:N0}
            retries     {result.Conflicts:N0}
            invariant   {(verdict.Holds ? "holds" : "BROKEN")}: {verdict.Detail}
            """);
    }

    private static void PrintJson(Plan plan, RunResult result, Verdict verdict) => JsonLine.Write(json =>
    {
        json.WriteBoolean("ok", verdict.Holds);
        json.WriteString("workload", plan.Workload.Name);
        json.WriteNumber("clients", plan.Clients);
        json.WriteNumber("keys", plan.Workload.Keys.Count);
        json.WriteNumber("seconds", Math.Round(result.Elapsed.TotalSeconds, 3));
        json.WriteNumber("commits", result.Commits);
        json.WriteNumber("retries", result.Conflicts);
        json.WriteNumber("per_second", Math.Round(result.PerSecond, 1));
        json.WriteNumber("p50_us", result.Latency.P50Us);
        json.WriteNumber("p90_us", result.Latency.P90Us);
        json.WriteNumber("p99_us", result.Latency.P99Us);
        json.WriteNumber("p999_us", result.Latency.P999Us);
        json.WriteNumber("max_us", result.Latency.MaxUs);
        json.WriteBoolean("consistent", verdict.Holds);
        json.WriteString("invariant", verdict.Detail);
    });

    private sealed record Plan(Workload Workload, string Prefix, int Clients, TimeSpan Duration, bool Json);
}
