namespace K2Fast.Clock;

/// <summary>A local oscillator is trusted to keep within 200 parts in a million of true time.</summary>
internal static class SourceDrift
{
    /// <summary>
    /// The most by which true time can differ from a local count of <paramref name="elapsed"/>: D / (1 − D) of it.
    /// </summary>
    public static long Over(long elapsed) => Bounds.Longest(elapsed) - elapsed;

    /// <summary>
    /// Where true time lies after it lay in <paramref name="interval"/> a local count of <paramref name="elapsed"/> ago.
    /// </summary>
    public static TimeInterval Carry(TimeInterval interval, long elapsed) =>
        new(interval.Earliest + elapsed - Over(elapsed), interval.Latest + elapsed + Over(elapsed));
}
