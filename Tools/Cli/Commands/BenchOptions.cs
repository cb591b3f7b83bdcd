using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;

namespace K2Fast.Cli.Commands;

/// <summary>The kinds of option that <c>bench</c> shares with the benchmarks. Each is null unless it is given.</summary>
internal static class BenchOptions
{
    public const int MostClients = 10_000;

    private static readonly (string Suffix, double Seconds)[] Units = [("ms", 0.001), ("s", 1), ("m", 60), ("h", 3600)];
    private static readonly TimeSpan ShortestTime = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan LongestTime = TimeSpan.FromHours(24);

    public static Option<int?> Count(string name, string description, int least, int most) => new(name)
    {
        Description = description,
        HelpName = "N",
        CustomParser = result => ParseCount(result, name, result.Tokens[0].Value, least, most),
    };

    public static Option<TimeSpan?> Time(string name, string description) => new(name)
    {
        Description = description,
        HelpName = "TIME",
        CustomParser = result =>
        {
            var text = result.Tokens[0].Value;
            foreach (var (suffix, unit) in Units.Where(each => text.EndsWith(each.Suffix, StringComparison.Ordinal)))
            {
                var digits = text[..^suffix.Length];
                if (double.TryParse(digits, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out var count)
                    && count * unit >= ShortestTime.TotalSeconds && count * unit <= LongestTime.TotalSeconds)
                {
                    return TimeSpan.FromSeconds(count * unit);
                }
            }

            result.AddError($"{name} takes a time from 100ms to 24h, such as 10s, but not '{text}'");
            return null;
        },
    };

    public static int ParseCount(ArgumentResult result, string name, string text, int least, int most)
    {
        if (!int.TryParse(text, CultureInfo.InvariantCulture, out var count) || count < least || count > most)
            result.AddError($"{name} takes a number from {least} to {most}, but not '{text}'");
        return count;
    }
}
