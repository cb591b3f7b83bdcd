using System.Globalization;
using System.Text.RegularExpressions;
using K2Fast.Protocol;

namespace K2Fast.Cli.Text;

/// <summary>
/// Nanoseconds since 1970 as ISO 8601. The framework's dates count in steps of 100 ns, so the fraction is handled here.
/// </summary>
internal static partial class IsoTime
{
    public const string Example = "2030-01-31T09:30:00Z";

    private const int FractionDigits = 9;

    private static readonly string[] DateForms = ["yyyyMMddHHmmsszzz", "yyyyMMddHHmmzzz"];

    /// <summary>In UTC, and always of one length, so that the texts sort as the times do.</summary>
    public static string Format(long time)
    {
        var (seconds, fraction) = Math.DivRem(time, Duration.Second);
        return string.Create(CultureInfo.InvariantCulture, $"{DateTimeOffset.FromUnixTimeSeconds(seconds):s}.{fraction:D9}Z");
    }

    /// <summary>Null unless the text is a date and a time with a zone, between 1970 and the end of 64 bits in 2262.</summary>
    public static long? Parse(string text)
    {
        if (Parts().Match(text) is not { Success: true, Groups: var parts })
            return null;

        var digits = string.Concat(parts["digits"].Captures.Select(capture => capture.Value));
        var zone = parts["hours"].Success ? $"{parts["hours"].Value}:{parts["minutes"].Value.PadRight(2, '0')}" : "+00:00";
        if (!DateTimeOffset.TryParseExact(digits + zone, DateForms, CultureInfo.InvariantCulture, default, out var date))
            return null;

        var fraction = long.Parse(parts["fraction"].Value.PadRight(FractionDigits, '0'), CultureInfo.InvariantCulture);
        var time = ((Int128)date.ToUnixTimeSeconds() * Duration.Second) + fraction;
        return time >= 0 && time < long.MaxValue ? (long)time : null;
    }

    /// <summary>A space may also stand for the T, or before the zone, as many programs write it.</summary>
    [GeneratedRegex(
        """
        \A (?<digits>[0-9]{4}) -? (?<digits>[0-9]{2}) -? (?<digits>[0-9]{2}) [T ]
        (?<digits>[0-9]{2}) :? (?<digits>[0-9]{2}) (:? (?<digits>[0-9]{2}) ([.,] (?<fraction>[0-9]{1,9}))?)?
        [ ]? (Z | UTC | (?<hours>[+-][0-9]{2}) (:? (?<minutes>[0-9]{2}))?) \z
        """,
        RegexOptions.IgnorePatternWhitespace | RegexOptions.ExplicitCapture | RegexOptions.IgnoreCase)]
    private static partial Regex Parts();
}
