using System.CommandLine;
using System.Diagnostics;
using System.Globalization;
using K2Fast.Client;

namespace K2Fast.Cli.Commands;

/// <summary>The server that a client command was pointed at, and how long each call to it may take.</summary>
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

    private readonly string _servers;
    private readonly K2ClientOptions _options;

    public ServerTarget(ParseResult parsed)
    {
        _servers = parsed.GetRequiredValue(CommonOptions.Server);
        try
        {
            ServerAddress.ParseList(_servers);
        }
        catch (K2Exception malformed)
        {
            throw new UsageException(malformed.Message);
        }

        var text = parsed.GetRequiredValue(Timeout);
        _options = double.TryParse(text, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out var seconds)
            && seconds is >= 0.001 and <= LongestTimeout
            ? new K2ClientOptions { Deadline = TimeSpan.FromSeconds(seconds) }
            : throw new UsageException($"--timeout takes seconds, from 0.001 to {LongestTimeout}, not '{text}'");
    }

    /// <summary>Adds the options of every client command, and returns the command.</summary>
    public static Command AddOptionsTo(Command command)
    {
        command.Add(CommonOptions.Server);
        command.Add(Timeout);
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
}
