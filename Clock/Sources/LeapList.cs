using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>
/// The <c>leap-seconds.list</c> that comes with the time zone database. Times are UTC, in nanoseconds since 1970.
/// </summary>
/// <param name="Leaps">Oldest first: from when on TAI is how many seconds ahead of UTC.</param>
/// <param name="Expires">The list has every leap before this.</param>
internal sealed record LeapList(IReadOnlyList<(long At, int UtcOffset)> Leaps, long Expires)
{
    public const int LargestUtcOffset = 1000;

    private const long SecondsFrom1900To1970 = 2_208_988_800;

    /// <summary>Null if the text is no such list.</summary>
    public static LeapList? Parse(string text)
    {
        List<(long At, int UtcOffset)> leaps = [];
        long expires = 0;
        foreach (var line in text.Split('\n'))
        {
            switch (line.Split([' ', '\t', '\r'], StringSplitOptions.RemoveEmptyEntries))
            {
                case ["#@", var when] when TryParseTime(when, out var time):
                    expires = time;
                    break;
                case [] or [['#', ..], ..]:
                    break;
                case [var when, var seconds, ..] when TryParseTime(when, out var time) && (leaps is [] || time > leaps[^1].At)
                    && int.TryParse(seconds, NumberStyles.None, CultureInfo.InvariantCulture, out var offset)
                    && offset <= LargestUtcOffset:
                    leaps.Add((time, offset));
                    break;
                default:
                    return null;
            }
        }

        // The expiry stands above the leaps, so a file that was cut short would pass for a whole one but for its last leap.
        return expires > 0 && leaps.Exists(leap => leap.UtcOffset * Duration.Second == AtomicTime.BehindTai)
            ? new LeapList(leaps, expires)
            : null;
    }

    public int UtcOffsetAt(long utc) => Leaps.LastOrDefault(leap => leap.At <= utc, Leaps[0]).UtcOffset;

    private static bool TryParseTime(string text, out long time)
    {
        time = 0;
        return long.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var seconds)
            && KernelClocks.TryJoin(seconds - SecondsFrom1900To1970, 0, out time);
    }
}
