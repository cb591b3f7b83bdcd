using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using System.Globalization;

namespace K2Fast.Client;

/// <summary>
/// Reads <c>Server=HOST:PORT;Token=…</c>. No message repeats a value, since a missing semicolon puts the token in any of them.
/// </summary>
internal static class ConnectionString
{
    private const int LongestText = 64 * 1024;
    private const string Form = "it must be KEYWORD=VALUE pairs with semicolons between them, and with any quotes closed";
    private const string Keywords = "Server, Deadline, Tls, CA File, Token and Allow Unencrypted Token";

    /// <summary>The text may also be just the addresses. What it sets overrides <paramref name="options"/>.</summary>
    public static (ServerAddress[] Servers, K2ClientOptions Options) Parse(string text, K2ClientOptions options) =>
        text.AsSpan().ContainsAny('=', ';') ? ParseSettings(text, options) : (ServerList.Parse(text), options);

    private static (ServerAddress[], K2ClientOptions) ParseSettings(string text, K2ClientOptions options)
    {
        ServerAddress[]? servers = null;
        foreach (var (keyword, value) in Split(text))
        {
            var name = keyword.Replace(" ", "", StringComparison.Ordinal);
            if (name == "server")
                servers = Addresses(value);
            else
                options = Apply(options, name, value) ?? throw Unknown(keyword);
        }

        return (servers ?? throw Invalid("it needs Server=HOST:PORT"), options);
    }

    /// <summary>The keywords come in lower case.</summary>
    private static List<(string Keyword, string Value)> Split(string text)
    {
        if (text.Length > LongestText)
            throw Invalid($"it is longer than {LongestText} characters");
        try
        {
            return new Splitter { ConnectionString = text }.Pairs;
        }
        catch (ArgumentException)
        {
            throw Invalid(Form);
        }
    }

    private static K2ClientOptions? Apply(K2ClientOptions options, string name, string value) => name switch
    {
        "deadline" => new(options) { Deadline = Seconds(value) },
        "tls" => new(options) { Tls = Flag("Tls", value) },
        "cafile" => new(options) { CaFile = FilePath(value) },
        "token" => new(options) { Token = Token(value) },
        "allowunencryptedtoken" => new(options) { AllowUnencryptedToken = Flag("Allow Unencrypted Token", value) },
        _ => null,
    };

    private static ServerAddress[] Addresses(string value) =>
    [
        .. value.Split(',', StringSplitOptions.TrimEntries).Select((address, index) =>
            ServerAddress.TryParse(address) ?? throw Invalid($"address {index + 1} of Server is not HOST:PORT")),
    ];

    private static TimeSpan Seconds(string value) =>
        decimal.TryParse(value, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out var seconds)
        && seconds is >= 0.001m and <= K2ClientOptions.LongestDeadlineSeconds
            ? TimeSpan.FromSeconds((double)seconds)
            : throw Invalid($"Deadline must be a number of seconds, from 0.001 to {K2ClientOptions.LongestDeadlineSeconds}");

    private static bool Flag(string keyword, string value) =>
        bool.TryParse(value, out var flag) ? flag : throw Invalid($"{keyword} must be true or false");

    /// <summary>The path does appear in later messages, so it must not have swallowed the next setting.</summary>
    private static string FilePath(string value) =>
        value.Length == 0 || value.Contains('=') || value.Contains(Secrets.Mark, StringComparison.Ordinal)
            ? throw Invalid("CA File must be a path, with a semicolon before the next setting")
            : value;

    /// <summary>A token that had swallowed <c>Tls=true</c> would be sent in the clear.</summary>
    private static string Token(string value) =>
        K2ClientOptions.IsToken(value) && !value.TrimEnd('=').Contains('=') && !value.Any(char.IsWhiteSpace)
            ? value
            : throw Invalid(
                $"Token must be one word of up to {K2ClientOptions.LongestToken} bytes, with a semicolon after it");

    /// <summary>The keyword is shown only if it could not be a stray token.</summary>
    private static K2Exception Unknown(string keyword)
    {
        if (keyword.Contains(';'))
            return Invalid(Form);
        var isWords = keyword.Length <= 24 && keyword.All(letter => letter == ' ' || char.IsAsciiLetter(letter));
        return Invalid($"{(isWords ? $"the keyword '{keyword}'" : "a keyword")} is unknown; there are {Keywords}");
    }

    private static K2Exception Invalid(string cause) => new(ErrorCode.Invalid, $"cannot read the connection string: {cause}");

    /// <summary>
    /// The base class would silently drop a keyword with no value, so that an unset variable could turn TLS off.
    /// </summary>
    private sealed class Splitter : DbConnectionStringBuilder
    {
        public List<(string Keyword, string Value)> Pairs { get; } = [];

        [AllowNull]
        public override object this[string keyword]
        {
            set => Pairs.Add((keyword, (string?)value ?? ""));
        }

        public override bool Remove(string keyword)
        {
            Pairs.Add((keyword, ""));
            return true;
        }
    }
}
