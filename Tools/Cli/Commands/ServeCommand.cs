using System.CommandLine;
using K2Fast.Server;
using static K2Fast.Cli.Commands.SettingFlags;

namespace K2Fast.Cli.Commands;

internal static class ServeCommand
{
    private static readonly Option<string>[] Flags =
    [
        Flag("--data", "DIR", "The data folder, made if it is missing [default: k2fast-data]"),
        Flag("--listen", "HOST:PORT", $"Where clients connect; port 0 takes a free one [default: {CommonOptions.DefaultServer}]"),
        Flag("--cores", "N", "How many cores to use [default: every CPU allowed]"),
        Flag("--shards", "N", "How many shards new data gets; it cannot change later [default: one a core]"),
        Flag("--memory", "SIZE", "The memory limit, such as 512MiB or 2GB [default: 75% of what the host or cgroup allows]"),
        Flag("--oracle", "HOST:PORT,...", "Time oracles, normally three [default: none; the node keeps its own time]"),
        Flag("--issuer", "sliding|batch|strawman", "How oracles' replies become timestamps [default: sliding]"),
        Flag("--batch-ttl", "TIME", "How long a batch lasts; it must exceed the round trip to an oracle [default: 100us]"),
    ];

    public static Command Create()
    {
        var command = new Command("serve", "Run a node until SIGINT or SIGTERM");
        foreach (var option in Flags.Concat<Option>([Config, Insecure]))
            command.Add(option);
        command.SetAction(RunAsync);
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed, CancellationToken stop)
    {
        using var logging = NodeLog.ToConsole();
        try
        {
            using var node = Node.Start(SettingsFrom(parsed), logging, stop);
            await using (stop.Register(() => node.StopAsync()))
                await node.Completion;
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            // Stopped during recovery or the wait for its clock, when it has promised nobody anything.
        }
        catch (NodeException failure)
        {
            throw new CommandException(failure.Code, failure.Message);
        }

        return ExitCode.Done;
    }

    private static NodeSettings SettingsFrom(ParseResult parsed)
    {
        var settings = parsed.GetValue(Config) is { } file ? ConfigFile.Read(file) : new NodeSettings();
        settings = Apply(parsed, Flags, settings, Setting.All);
        return parsed.GetValue(Insecure) ? settings with { Insecure = true } : settings;
    }
}
