using System.CommandLine;
using K2Fast.Cli.Output;
using K2Fast.Server;
using static K2Fast.Cli.Commands.SettingFlags;

namespace K2Fast.Cli.Commands;

internal static class OracleCommand
{
    public const string DefaultAddress = "127.0.0.1:7521";

    private static readonly Option<string> Listen =
        Flag("--listen", "HOST:PORT", $"Where nodes connect; port 0 takes a free one [default: {DefaultAddress}]");

    private static readonly Option<string> Tls =
        Flag("--tls", "DIR", "A folder that `k2fast certs` made; only those with a certificate from it are answered");

    public static Command Create()
    {
        var command = new Command("oracle", "Run a time oracle until SIGINT or SIGTERM") { Listen, Config, Tls, Insecure };
        foreach (var flag in SourceFlags.All)
            command.Add(flag);
        command.SetAction(RunAsync);
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed, CancellationToken stop)
    {
        var settings = SourceFlags.SettingsFrom(parsed, Listen, Tls);
        settings = parsed.GetValue(Insecure) ? settings with { Insecure = true } : settings;
        using var output = BackgroundOutput.To(UnixOutputStream.Output);
        using var logging = NodeLog.To(output.Write);

        // On another thread, since signals are watched only once this method has returned its task.
        using var oracle = await Task.Run(() => OracleServer.Start(settings, logging), CancellationToken.None);
        var reports = ServiceManager.OfThisProcess(logging)
            ?.ReportAsync(oracle.Address, oracle.TurnAsync, oracle.Completion, stop);
        await using (stop.Register(() => oracle.StopAsync()))
            await Task.WhenAll(oracle.Completion, reports ?? Task.CompletedTask);
        return ExitCode.Done;
    }
}
