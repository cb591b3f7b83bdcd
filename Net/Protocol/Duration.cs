namespace K2Fast.Protocol;

/// <summary>The server counts every duration in nanoseconds.</summary>
internal static class Duration
{
    public const long Microsecond = 1_000;
    public const long Millisecond = 1_000_000;
    public const long Second = 1_000_000_000;
    public const long Minute = 60 * Second;

    /// <summary>A deadline that is never reached.</summary>
    public const long Never = long.MaxValue;
}
