using System.Globalization;
using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Reads a time: a timestamp, bare nanoseconds, ISO 8601 with a zone, or a span that means so long ago.</summary>
internal static class TimeText
{
    private const int LongestText = 64;

    private static readonly string[] DateFormats = ["yyyy-MM-dd'T'HH:mm:ss.FFFFFFFzzz", "yyyy-MM-dd'T'HH:mm:ss.FFFFFFF'Z'"];

    private static readonly (string Suffix, long Nanoseconds)[] Units =
    [
        ("us", Duration.Microsecond), ("ms", Duration.Millisecond), ("s", Duration.Second), ("m", Duration.Minute),
        ("h", 60 * Duration.Minute), ("d", 24 * 60 * Duration.Minute),
    ];

    /// <summary>If it is no time, the reply says so.</summary>
    public static bool TryParse(ReadOnlySpan<byte> bytes, long now, ReplyWriter reply, out Timestamp time)
    {
        Span<char> text = stackalloc char[LongestText];
        text = text[..(bytes.Length > LongestText ? 0 : Encoding.Latin1.GetChars(bytes, text))];
        if (Timestamp.TryParse(text, out time))
            return true;

        // Every transaction of that nanosecond counts as being at or before it.
        var nanoseconds = Nanoseconds(text, now);
        time = new Timestamp(nanoseconds, uint.MaxValue);
        return nanoseconds >= 0 || reply.Refuse(
            "ERR a time is a timestamp, nanoseconds since 1970, ISO 8601 with a zone, or a span such as 10m"u8);
    }

    /// <summary>Negative if the text is no time.</summary>
    private static long Nanoseconds(ReadOnlySpan<char> text, long now)
    {
        var culture = CultureInfo.InvariantCulture;
        if (long.TryParse(text, NumberStyles.None, culture, out var nanoseconds))
            return nanoseconds;

        if (DateTimeOffset.TryParseExact(text, DateFormats, culture, DateTimeStyles.AssumeUniversal, out var date))
        {
            var ticks = (date - DateTimeOffset.UnixEpoch).Ticks;
            return ticks is >= 0 and <= long.MaxValue / TimeSpan.NanosecondsPerTick ? ticks * TimeSpan.NanosecondsPerTick : -1;
        }

        foreach (var (suffix, unit) in Units)
        {
            if (text.EndsWith(suffix) && long.TryParse(text[..^suffix.Length], NumberStyles.None, culture, out var count))
                return count <= now / unit ? now - (count * unit) : -1;
        }

        return -1;
    }
}
