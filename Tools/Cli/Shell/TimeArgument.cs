using System.Globalization;
using System.Text;
using K2Fast.Cli.Text;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Cli.Shell;

/// <summary>The TIME that <c>--as-of</c> and <c>--after</c> take: a timestamp, or else so many nanoseconds ago.</summary>
internal readonly record struct TimeArgument(Timestamp? At, long Ago = 0)
{
    public const string Forms = "a timestamp, nanoseconds, ISO 8601 with a zone, or a span such as 10m for that long ago";

    public static TimeArgument Parse(string flag, string text)
    {
        // To a server, the timestamp zero means that none was given.
        if (Timestamp.TryParse(text, out var timestamp))
            return new(timestamp == default ? timestamp.Successor : timestamp);
        if (long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var nanoseconds))
            return new(EndOf(nanoseconds));
        if (IsoTime.Parse(text) is { } date)
            return new(EndOf(date));

        return new(At: null, SettingText.TryTime(text, 0, Expiry.LongestTimeToLive) ?? throw new UsageException(
            $"{flag} takes a timestamp (NANOSECONDS-ISSUER), nanoseconds, a date with its zone such as {IsoTime.Example}, "
            + $"or how long ago such as 10m, not {KeyText.Quote(Encoding.UTF8.GetBytes(text))}"));
    }

    /// <summary>A span is counted back from the server's time, since this machine's clock may be far from it.</summary>
    public async ValueTask<Timestamp> ResolveAsync(K2Client db, CancellationToken cancellation)
    {
        if (At is { } given)
            return given;

        await using var now = await db.BeginReadAsync(cancellation);
        return EndOf(Math.Max(0, now.Timestamp.Nanoseconds - Ago));
    }

    /// <summary>A time with no issuer includes all that happened in its nanosecond.</summary>
    private static Timestamp EndOf(long nanosecond) => new(nanosecond, uint.MaxValue);
}
