using System.Diagnostics;

namespace K2Fast.Perf;

/// <summary>Percentiles in microseconds. Unlike a histogram's they may be negative, as when an event outruns its reply.</summary>
internal readonly record struct Delays(double P50, double P99)
{
    /// <summary>From <see cref="Stopwatch"/> ticks. Of none at all, neither is a number.</summary>
    public static Delays Of(IEnumerable<long> ticks)
    {
        var sorted = ticks.Order().ToArray();
        return new Delays(At(0.5), At(0.99));

        double At(double share) =>
            sorted.Length == 0 ? double.NaN : sorted[(int)(share * sorted.Length)] * 1e6 / Stopwatch.Frequency;
    }
}
