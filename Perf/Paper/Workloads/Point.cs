using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>Durations, given in nanoseconds and told in milliseconds. An empty sample has NaN for every figure.</summary>
internal sealed class Sample(IEnumerable<long> durations)
{
    private readonly long[] _sorted = [.. durations.Order()];

    public int Count => _sorted.Length;

    public double Mean => Count == 0 ? double.NaN : _sorted.Average() / Duration.Millisecond;

    public double Percentile(double percent) => Count == 0
        ? double.NaN
        : (double)_sorted[Math.Max((int)Math.Ceiling(Count * percent / 100), 1) - 1] / Duration.Millisecond;
}

/// <summary>A world's counters, or how far they have moved.</summary>
internal readonly record struct Meters(long Time, long Aborts, long Deadlocks, long Messages, long Work)
{
    public static Meters Of(World world, ICluster cluster) =>
        new(world.Now, cluster.Aborts, cluster.Deadlocks, world.Messages, world.Work);

    public static Meters operator -(Meters after, Meters before) => new(
        after.Time - before.Time,
        after.Aborts - before.Aborts,
        after.Deadlocks - before.Deadlocks,
        after.Messages - before.Messages,
        after.Work - before.Work);
}

/// <summary>What one run measured.</summary>
/// <param name="Latency">Of every commit, retries included.</param>
internal sealed record Point(int Callers, Sample Latency, Meters Meters)
{
    public double Seconds => (double)Meters.Time / Duration.Second;

    public double PerSecond => Latency.Count / Seconds;

    /// <summary>The share of all attempts that had to be repeated.</summary>
    public double AbortRate => (double)Meters.Aborts / Math.Max(1, Meters.Aborts + Latency.Count);

    public double DeadlocksPerSecond => Meters.Deadlocks / Seconds;

    public double MessagesPerCommit => (double)Meters.Messages / Latency.Count;

    public double CpuMicrosecondsPerCommit => (double)Meters.Work / Duration.Microsecond / Latency.Count;

    public double BusyShare(int cores) => (double)Meters.Work / Meters.Time / cores;

    public Row ToRow(string workload, string system, bool isConsistent) => new()
    {
        ["workload"] = workload,
        ["system"] = system,
        ["clients"] = Callers,
        ["per_second"] = PerSecond,
        ["p50_us"] = Latency.Percentile(50) * 1000,
        ["p99_us"] = Latency.Percentile(99) * 1000,
        ["abort_rate"] = AbortRate,
        ["deadlocks_per_second"] = DeadlocksPerSecond,
        ["messages_per_commit"] = MessagesPerCommit,
        ["server_cpu_us"] = CpuMicrosecondsPerCommit,
        ["consistent"] = isConsistent,
    };
}
