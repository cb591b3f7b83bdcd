using System.Diagnostics;
using HdrHistogram;

namespace K2Fast.Workloads;

internal sealed record LatencySummary(long Count, double P50Us, double P90Us, double P99Us, double P999Us, double MaxUs);

/// <summary>
/// Latencies from any number of threads. Each thread has a histogram of its own: a shared one would be fought over, and one for
/// each of thousands of callers would push the system under test out of the processor's cache.
/// </summary>
internal sealed class Latencies : IDisposable
{
    private const int SignificantDigits = 3;

    private static readonly long LongestTicks = 3600 * Stopwatch.Frequency;

    private readonly ThreadLocal<LongHistogram> _histograms = new(NewHistogram, trackAllValues: true);

    /// <summary>Records a transaction that took so many <see cref="Stopwatch"/> ticks.</summary>
    public void Record(long ticks) => _histograms.Value!.RecordValue(Math.Clamp(ticks, 1, LongestTicks));

    /// <summary>Call it once the recording has stopped.</summary>
    public LatencySummary Summarize()
    {
        var all = NewHistogram();
        foreach (var histogram in _histograms.Values)
            all.Add(histogram);
        return new LatencySummary(all.TotalCount, At(50), At(90), At(99), At(99.9), At(100));

        double At(double percentile) =>
            all.TotalCount == 0 ? 0 : all.GetValueAtPercentile(percentile) * 1e6 / Stopwatch.Frequency;
    }

    public void Dispose() => _histograms.Dispose();

    private static LongHistogram NewHistogram() => new(LongestTicks, SignificantDigits);
}
