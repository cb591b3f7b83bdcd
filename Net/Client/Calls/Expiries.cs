using System.Runtime.CompilerServices;

namespace K2Fast.Client;

/// <summary>Converts between the caller's times to live and the server's nanoseconds.</summary>
internal static class Expiries
{
    private static readonly TimeSpan Longest = new(Expiry.LongestTimeToLive / TimeSpan.NanosecondsPerTick);

    /// <summary>Null stands for never.</summary>
    public static Expiry After(TimeSpan? timeToLive, [CallerArgumentExpression(nameof(timeToLive))] string? name = null)
    {
        if (timeToLive is not { } span)
            return Expiry.Never;
        if (span <= TimeSpan.Zero || span > Longest)
            throw new ArgumentOutOfRangeException(name, span, "a time to live must be more than zero, and at most 100 years");
        return Expiry.After(span.Ticks * TimeSpan.NanosecondsPerTick);
    }

    /// <summary>It is rounded up, so that a key that is present never has zero left.</summary>
    public static TimeSpan? TimeLeft(long expiresAt, Timestamp read) =>
        expiresAt == Expiry.NoTime ? null : new TimeSpan(((expiresAt - read.Nanoseconds - 1) / TimeSpan.NanosecondsPerTick) + 1);
}
