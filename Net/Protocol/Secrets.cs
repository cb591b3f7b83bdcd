using System.Text.RegularExpressions;

namespace K2Fast.Protocol;

/// <summary>Tells a token's secret from other text.</summary>
internal static partial class Secrets
{
    /// <summary>Starts every secret, so that people and programs can tell it for what it is.</summary>
    public const string Mark = "k2t_";

    /// <summary>For a message that repeats what somebody typed, who may have put a secret in the wrong place.</summary>
    public static string Hide(string message) => Pattern().Replace(message, $"{Mark}...");

    [GeneratedRegex(Mark + "[0-9a-zA-Z]+")]
    private static partial Regex Pattern();
}
