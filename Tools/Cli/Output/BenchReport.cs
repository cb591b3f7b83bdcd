using System.Text.Json;
using K2Fast.Cli.Text;
using K2Fast.Workloads;

namespace K2Fast.Cli.Output;

/// <summary>What <c>bench</c> measured.</summary>
internal static class BenchReport
{
    public static void WriteText(Job job, JobResult result)
    {
        var (run, reads, verdict) = result;
        StandardOutput.WriteLine($"throughput  {RateOf(run.Commits, "commits", run.Elapsed)}");
        WriteText(run.Latency);
        if (job is TpccJob { NewOrders: var orders } tpcc)
        {
            var rate = RateOf(orders.Count, "commits", run.Elapsed);
            StandardOutput.WriteLine($"New-Order   {rate}, and {tpcc.Rollbacks:N0} rolled back for an unused item");
            WriteText(orders);
        }

        if (reads is not null)
        {
            StandardOutput.WriteLine($"replicas    {RateOf(reads.Commits, "reads", reads.Elapsed)}");
            WriteText(reads.Latency);
        }

        StandardOutput.WriteLine($"retries     {run.Conflicts:N0}");
        StandardOutput.WriteLine($"invariant   {(verdict.Holds ? "holds" : "BROKEN")}: {TerminalText.Harmless(verdict.Detail)}");
    }

    public static void WriteJson(Job job, int clients, JobResult result) => JsonLine.Write(json =>
    {
        var (run, reads, verdict) = result;
        json.WriteBoolean("ok", verdict.Holds);
        json.WriteString("workload", job.Name);
        json.WriteNumber("clients", clients);
        json.WriteNumber("seconds", Math.Round(run.Elapsed.TotalSeconds, 3));
        json.WriteNumber("commits", run.Commits);
        json.WriteNumber("retries", run.Conflicts);
        WriteJson(json, "", run.Latency, run.Elapsed);
        if (job is TpccJob tpcc)
        {
            json.WriteNumber("warehouses", tpcc.Warehouses);
            json.WriteNumber("rollbacks", tpcc.Rollbacks);
            WriteJson(json, "new_order_", tpcc.NewOrders, run.Elapsed);
        }
        else
        {
            json.WriteNumber("keys", job.Keys);
        }

        if (reads is not null)
        {
            json.WriteNumber("replica_reads", reads.Commits);
            WriteJson(json, "replica_", reads.Latency, reads.Elapsed);
        }

        json.WriteBoolean("consistent", verdict.Holds);
        json.WriteString("invariant", verdict.Detail);
    });

    private static string RateOf(long count, string things, TimeSpan elapsed) =>
        $"{count / elapsed.TotalSeconds:N0} {things}/s ({count:N0} in {elapsed.TotalSeconds:N1} s)";

    private static void WriteText(LatencySummary latency)
    {
        var (_, p50, p90, p99, p999, max) = latency;
        StandardOutput.WriteLine($"latency µs  p50 {p50:N0}   p90 {p90:N0}   p99 {p99:N0}   p99.9 {p999:N0}   max {max:N0}");
    }

    private static void WriteJson(Utf8JsonWriter json, string prefix, LatencySummary latency, TimeSpan elapsed)
    {
        json.WriteNumber($"{prefix}per_second", Math.Round(latency.Count / elapsed.TotalSeconds, 1));
        json.WriteNumber($"{prefix}p50_us", latency.P50Us);
        json.WriteNumber($"{prefix}p90_us", latency.P90Us);
        json.WriteNumber($"{prefix}p99_us", latency.P99Us);
        json.WriteNumber($"{prefix}p999_us", latency.P999Us);
        json.WriteNumber($"{prefix}max_us", latency.MaxUs);
    }
}
