using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>Reads the settings that say where time comes from. A bad one is a <see cref="FormatException"/>.</summary>
internal static class ClockSettingText
{
    public static ServerAddress[] Oracles(string[] texts)
    {
        ServerAddress[] oracles = [.. string.Join(',', texts).Split(',').Select(SettingText.HostAndPort)];
        if (oracles.Length > IssuerSettings.MostOracles)
            throw new FormatException($"expected at most {IssuerSettings.MostOracles} oracles");
        if (oracles.Any(oracle => oracle.Port == 0))
            throw new FormatException("an oracle's port cannot be 0");
        if (oracles.Distinct().Count() < oracles.Length)
            throw new FormatException("an oracle is named twice, and so would count twice towards a majority");
        return oracles;
    }

    public static IssuerKind Issuer(string text)
    {
        foreach (var kind in Enum.GetValues<IssuerKind>())
        {
            if (NameOf(kind).Equals(text.Trim(), StringComparison.OrdinalIgnoreCase))
                return kind;
        }

        throw new FormatException("expected sliding, batch or strawman");
    }

    public static string NameOf<T>(T value) where T : struct, Enum => value.ToString().ToLowerInvariant();
}
