using System.CommandLine;
using K2Fast.Cli.Output;
using K2Fast.Server;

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
    ];

    private static readonly Option<string> Config = Flag("--config", "FILE", "A TOML file of settings; flags override it");

    private static readonly Option<bool> Insecure = new("--insecure")
    {
        Description = "Allow an address other than loopback, though traffic is neither encrypted nor authenticated",
        Arity = ArgumentArity.Zero,
    };

    public static Command Create()
    {
        var command = new Command("serve", "Run a node until SIGINT or SIGTERM");
        foreach (var option in Flags.Concat<Option>([Config, Insecure]))
            command.Add(option);
        command.SetAction(RunAsync);
        return command;
    }

    private static Option<string> Flag(string name, string value, string description) =>
        new(name) { HelpName = value, Description = description };

    private static async Task<int> RunAsync(ParseResult parsed, CancellationToken stop)
    {
        using var logging = NodeLog.ToConsole();
        try
        {
            // On another thread, since signals are watched only once this method has returned its task.
            var settings = SettingsFrom(parsed);
            using var node = await Task.Run(() => Node.Start(settings, logging, stop), stop);
            await using (stop.Register(() => node.StopAsync()))
                await node.Completion;
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            // Stopped during recovery, which has promised nobody anything.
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
        foreach (var flag in Flags)
        {
            if (parsed.GetValue(flag) is not { } text)
                continue;
            try
            {
                settings = Setting.Find(flag.Name.TrimStart('-'))!.Apply(settings, text);
            }
            catch (FormatException failure)
            {
                throw new UsageException($"bad value '{text}' for {flag.Name}: {failure.Message}");
            }
        }

        return parsed.GetValue(Insecure) ? settings with { Insecure = true } : settings;
    }
}
