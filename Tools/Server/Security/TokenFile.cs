using System.Security.Cryptography;
using System.Text;
using K2Fast.Protocol;
using K2Fast.Sessions;

namespace K2Fast.Server;

/// <summary>The TOML form of a list of tokens.</summary>
internal static class TokenFile
{
    public const int MostTokens = 1000;

    private static readonly Setting<Token>[] Keys =
    [
        new("name", (token, text) => token with { Name = SettingText.Name(text) }),
        new("sha256", (token, text) => token with { Hash = Hash(text) }) { IsSensitive = true },
        .. Token.Kinds.Select(kind => Setting.OfList<Token>(kind.Name, (token, texts) => token with
        {
            Entries = [.. token.Entries, .. texts.Select(text => (SettingText.Prefix(text), kind.Rights))],
        })),
    ];

    /// <exception cref="NodeException">It names the file, and the line at fault.</exception>
    public static List<Token> Parse(string path, byte[] content)
    {
        var (top, sections) = ConfigFile.Parse(path, content, "token");
        top.Apply<object?>(null, []);

        var tokens = new List<Token>();
        foreach (var section in sections["token"])
        {
            var token = section.Apply(new Token("", [], []), Keys);
            section.Require("a token", "name", "sha256");
            tokens.Add(ObjectionTo(token, tokens) is { } objection ? throw section.Start.Mistake(objection) : token);
        }

        return tokens;
    }

    /// <summary>Why a token cannot join the others, or null if it can.</summary>
    public static string? ObjectionTo(Token token, List<Token> others) => token switch
    {
        _ when others.Count == MostTokens => $"a file holds at most {MostTokens} tokens",
        _ when others.Exists(other => other.Name == token.Name) => $"there is already a token called '{token.Name}'",
        _ when others.Find(other => other.Hash.AsSpan().SequenceEqual(token.Hash)) is { } twin =>
            $"'{token.Name}' has the same secret as '{twin.Name}'",
        { Entries.Count: > Token.MostEntries } => $"a token has at most {Token.MostEntries} prefixes",
        _ => null,
    };

    public static byte[] Format(IEnumerable<Token> tokens)
    {
        var lines = new List<string> { "# Kept by `k2fast token`, which rewrites it whole. It holds hashes, and no secrets." };
        foreach (var token in tokens)
        {
            lines.AddRange("", "[[token]]", $"name = \"{token.Name}\"", $"sha256 = \"{Convert.ToHexStringLower(token.Hash)}\"");
            lines.AddRange(Token.Kinds
                .Where(kind => token.PrefixesWith(kind.Rights).Any())
                .Select(kind => $"{kind.Name} = [{string.Join(", ", token.PrefixesWith(kind.Rights).Select(Literal))}]"));
        }

        return Encoding.UTF8.GetBytes(string.Join('\n', lines) + "\n");
    }

    /// <summary>Two characters are visible text, but cannot stand as they are in single quotes, or in a settings file.</summary>
    private static string Literal(byte[] prefix) =>
        $"'{Escapes.Escape(prefix).Replace("'", Escapes.Hex("'"u8)).Replace("\uFFFD", Escapes.Hex("\uFFFD"u8))}'";

    private static byte[] Hash(string text) => text.Length == 2 * SHA256.HashSizeInBytes && text.All(char.IsAsciiHexDigit)
        ? Convert.FromHexString(text)
        : throw new FormatException("expected the 64 hex digits of a secret's hash, and never the secret itself");
}
