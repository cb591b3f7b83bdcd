using System.CommandLine;
using System.Diagnostics;
using System.Globalization;
using System.Text;
using K2Fast.Client;

namespace K2Fast.Cli.Commands;

/// <summary>The server that a client command was pointed at, how to get in, and how long each call to it may take.</summary>
internal sealed class ServerTarget
{
    private const double LongestTimeout = 24 * 60 * 60;
    private static readonly TimeSpan BetweenDials = TimeSpan.FromMilliseconds(50);

    private static readonly Option<string> Timeout = new("--timeout")
    {
        Description = "How long one call to the server may take, retries included",
        HelpName = "SECONDS",
        DefaultValueFactory = _ => "30",
    };

    private static readonly Option<bool> Tls = new("--tls")
    {
        Description = "Use TLS, and trust the system's authorities",
        Arity = ArgumentArity.Zero,
    };

    private static readonly Option<string> Ca = new("--ca")
    {
        Description = "Use TLS, and trust the authorities in this PEM file; K2FAST_CA sets the default",
        HelpName = "FILE",
    };

    private static readonly Option<string> TokenFile = new("--token-file")
    {
        Description = "A file that holds the token; by default the token is K2FAST_TOKEN",
        HelpName = "FILE",
    };

    private static readonly Option<bool> Insecure = new("--insecure")
    {
        Description = "Send the token to another host even without TLS",
        Arity = ArgumentArity.Zero,
    };

    private readonly string _servers;
    private readonly K2ClientOptions _options;

    public ServerTarget(ParseResult parsed)
    {
        _servers = parsed.GetRequiredValue(CommonOptions.Server);
        try
        {
            ServerList.Parse(_servers);
        }
        catch (K2Exception malformed)
        {
            throw new UsageException(malformed.Message);
        }

        _options = new K2ClientOptions
        {
            Deadline = ReadTimeout(parsed.GetRequiredValue(Timeout)),
            Tls = parsed.GetValue(Tls),
            CaFile = parsed.GetValue(Ca) ?? (parsed.GetValue(Tls) ? null : Variable("K2FAST_CA")),
            Token = parsed.GetValue(TokenFile) is { } path ? ReadToken(path)
                : Variable("K2FAST_TOKEN") is { } token ? CheckToken(token, "K2FAST_TOKEN")
                : null,
            AllowUnencryptedToken = parsed.GetValue(Insecure),
            HasTelemetry = false,
        };
    }

    public TimeSpan Deadline => _options.Deadline;

    /// <summary>Adds the options of every client command, and returns the command.</summary>
    public static Command AddOptionsTo(Command command)
    {
        command.Add(CommonOptions.Server);
        command.Add(Timeout);
        command.Add(Tls);
        command.Add(Ca);
        command.Add(TokenFile);
        command.Add(Insecure);
        command.Add(CommonOptions.Json);
        return command;
    }

    /// <summary>Fails at once if no server is there.</summary>
    public Task<K2Client> ConnectAsync(CancellationToken cancellation) => K2Client.ConnectAsync(_servers, _options, cancellation);

    /// <summary>Connects to other servers, with the same settings.</summary>
    public Task<K2Client> ConnectAsync(string servers, CancellationToken cancellation) =>
        K2Client.ConnectAsync(servers, _options, cancellation);

    /// <summary>Gives a server that is not there until the deadline to start.</summary>
    public async Task<K2Client> WaitForAsync(CancellationToken cancellation)
    {
        var waited = Stopwatch.StartNew();
        while (true)
        {
            try
            {
                return await ConnectAsync(cancellation);
            }
            catch (K2Exception failure) when (failure.IsTransient && waited.Elapsed < _options.Deadline)
            {
                await Task.Delay(BetweenDials, cancellation);
            }
        }
    }

    /// <summary>Of the environment. One that is empty is not set.</summary>
    public static string? Variable(string name) =>
        Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;

    private static TimeSpan ReadTimeout(string text) =>
        double.TryParse(text, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out var seconds)
        && seconds is >= 0.001 and <= LongestTimeout
            ? TimeSpan.FromSeconds(seconds)
            : throw new UsageException($"--timeout takes seconds, from 0.001 to {LongestTimeout}, not '{text}'");

    /// <summary>No message repeats the file's name, since a likely mistake is to give the token itself there.</summary>
    private static string ReadToken(string path)
    {
        try
        {
            using var file = File.OpenText(path);
            var text = new char[2 * K2ClientOptions.LongestToken];
            return CheckToken(new string(text, 0, file.ReadBlock(text)), "the file of --token-file");
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException or ArgumentException)
        {
            var cause = failure is FileNotFoundException or DirectoryNotFoundException ? "does not exist" : "cannot be read";
            throw new CommandException(ErrorCode.Invalid, $"the file of --token-file {cause}");
        }
    }

    private static string CheckToken(string text, string source) =>
        text.Trim() is var token && Encoding.UTF8.GetByteCount(token) is > 0 and <= K2ClientOptions.LongestToken
        && !token.Any(char.IsWhiteSpace)
            ? token
            : throw new CommandException(
                ErrorCode.Invalid, $"{source} must hold only a token: one word of up to {K2ClientOptions.LongestToken} bytes");
}
