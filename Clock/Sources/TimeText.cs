using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Shows nanoseconds to people.</summary>
internal static class TimeText
{
    public static string Span(long nanoseconds)
    {
        var (unit, worth) = Math.Abs((double)nanoseconds) switch
        {
            >= Duration.Second => ("s", Duration.Second),
            >= Duration.Millisecond => ("ms", Duration.Millisecond),
            >= Duration.Microsecond => ("us", Duration.Microsecond),
            _ => ("ns", 1),
        };
        return string.Create(CultureInfo.InvariantCulture, $"{(double)nanoseconds / worth:0.#} {unit}");
    }

    public static string Date(long time) => Of(time).ToString("yyyy-MM-dd", CultureInfo.InvariantCulture);

    public static string Moment(long time) => Of(time).ToString("yyyy-MM-dd HH:mm:ss.ffffff", CultureInfo.InvariantCulture);

    private static DateTime Of(long time) => DateTime.UnixEpoch.AddTicks(time / TimeSpan.NanosecondsPerTick);
}
