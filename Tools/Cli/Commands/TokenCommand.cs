using System.CommandLine;
using K2Fast.Cli.Files;
using K2Fast.Cli.Output;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Sessions;

namespace K2Fast.Cli.Commands;

internal static class TokenCommand
{
    private static readonly Argument<string> Name = new("NAME") { Description = "What the token is called in the file" };

    private static readonly Option<string> File = new("--tokens")
    {
        Description = "The file of tokens, as `serve --tokens` takes it",
        HelpName = "FILE",
        Required = true,
    };

    private static readonly Option<string[]>[] RightFlags =
    [
        Prefixes("--read", "May get and scan the keys that start so"),
        Prefixes("--write", "May put and delete them"),
        Prefixes("--admin", "May do both, and back them up; on '' it may also drain nodes and monitor them"),
    ];

    public static Command Create()
    {
        var create = Subcommand("create", "Add a token, and print its secret, which is shown only this once", Add);
        create.Add(Name);
        Array.ForEach(RightFlags, create.Add);
        var revoke = Subcommand("revoke", "Remove a token; running nodes drop its clients within a second", Revoke);
        revoke.Add(Name);
        return new Command("token", "Make, list and revoke the tokens that give clients their rights")
        {
            create, Subcommand("list", "Show each token's name and rights", List), revoke,
        };
    }

    private static Option<string[]> Prefixes(string flag, string meaning) =>
        new(flag) { HelpName = "PREFIX", Description = $@"{meaning}. It may be repeated; '' is every key, and \xNN a byte" };

    private static Command Subcommand(string name, string description, Action<ParseResult> run)
    {
        var command = new Command(name, description) { File, CommonOptions.Json };
        command.SetAction(run);
        return command;
    }

    private static void Add(ParseResult parsed)
    {
        var (token, secret) = Draw(parsed);
        using (var file = new EditedFile(parsed.GetRequiredValue(File)))
        {
            var tokens = file.Exists ? Read(file.Path) : [];
            if (TokenFile.ObjectionTo(token, tokens) is { } objection)
                throw new CommandException(ErrorCode.Invalid, objection);
            var content = TokenFile.Format([.. tokens, token]);
            if (content.Length > ConfigFile.LongestFile)
                throw new CommandException(ErrorCode.TooLarge, $"{file.Path} would be over 1 MiB, and no node would read it");
            file.Replace(content);
        }

        if (parsed.GetValue(CommonOptions.Json))
        {
            WriteJson(token, secret);
            return;
        }

        StandardOutput.WriteLine(secret);
        Console.Error.WriteLine($"Made {Describe(token)}. Keep its secret now: it cannot be shown again.");
    }

    private static (Token Token, string Secret) Draw(ParseResult parsed)
    {
        try
        {
            var entries = Token.Kinds
                .SelectMany(
                    kind => parsed.GetValue<string[]>($"--{kind.Name}") ?? [],
                    (kind, text) => (Prefix(text), kind.Rights))
                .ToList();
            return entries.Count > 0
                ? Token.Draw(SettingText.Name(parsed.GetRequiredValue(Name)), entries)
                : throw new UsageException("say what the token may do, with --read, --write or --admin");
        }
        catch (FormatException failure)
        {
            throw new UsageException(failure.Message);
        }
    }

    /// <summary>The runtime puts this character in place of bytes that are not UTF-8, and those are then lost.</summary>
    private static byte[] Prefix(string text) => text.Contains('\uFFFD')
        ? throw new FormatException(@"a prefix is not UTF-8; spell such bytes as \xNN")
        : SettingText.Prefix(text);

    private static void List(ParseResult parsed)
    {
        foreach (var token in Read(parsed.GetRequiredValue(File)))
        {
            if (parsed.GetValue(CommonOptions.Json))
                WriteJson(token);
            else
                StandardOutput.WriteLine(Describe(token));
        }
    }

    private static void Revoke(ParseResult parsed)
    {
        var name = parsed.GetRequiredValue(Name);
        using var file = new EditedFile(parsed.GetRequiredValue(File));
        var tokens = Read(file.Path);
        var revoked = tokens.Find(token => token.Name == name) ?? throw new CommandException(
            ErrorCode.Invalid, Spelling.Unknown("token", name, [.. tokens.Select(token => token.Name)]));
        tokens.Remove(revoked);
        file.Replace(TokenFile.Format(tokens));
        if (parsed.GetValue(CommonOptions.Json))
            WriteJson(revoked);
        else
            StandardOutput.WriteLine($"Revoked {Describe(revoked)}.");
    }

    private static List<Token> Read(string path) => TokenFile.Parse(path, ConfigFile.Load(path));

    private static string Describe(Token token) => $"{token.Name}: " + string.Join(", ", Token.Kinds.SelectMany(
        kind => token.PrefixesWith(kind.Rights).Select(prefix => $"{kind.Name} {Escapes.Quote(prefix)}")));

    private static void WriteJson(Token token, string? secret = null) => JsonLine.Write(json =>
    {
        json.WriteBoolean("ok", true);
        json.WriteString("name", token.Name);
        if (secret is not null)
            json.WriteString("secret", secret);
        foreach (var (kind, rights) in Token.Kinds)
        {
            json.WriteStartArray(kind);
            foreach (var prefix in token.PrefixesWith(rights))
                json.WriteStringValue(Escapes.Escape(prefix));
            json.WriteEndArray();
        }
    });
}
