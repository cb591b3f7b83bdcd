using System.CommandLine;
using System.Net.Sockets;
using K2Fast.Cli.Output;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Server;
using static K2Fast.Cli.Commands.SettingFlags;

namespace K2Fast.Cli.Commands;

internal static class ClockCommand
{
    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(10);

    private static readonly Option<string> Oracles =
        Flag("--oracle", "HOST:PORT[,...]", $"The oracles to ask and to compare [default: {OracleCommand.DefaultAddress}]");

    private static readonly Option<string> Tls =
        Flag("--tls", "DIR", "For oracles that use TLS: a node's folder, which `k2fast certs` made");

    public static Command Create()
    {
        const string Description =
            "Show the time that oracles give, and their health; or, given --source or --config, this host's own";
        var command = new Command("clock", Description) { Oracles, Tls, CommonOptions.Json, Config };
        foreach (var flag in SourceFlags.All)
            command.Add(flag);
        command.SetAction(RunAsync);
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed, CancellationToken cancellation)
    {
        var local = SourceFlags.All.Append(Config).FirstOrDefault(flag => parsed.GetValue(flag) is not null);
        var remote = new[] { Oracles, Tls }.FirstOrDefault(flag => parsed.GetValue(flag) is not null);
        if (local is not null && remote is not null)
            throw new UsageException($"{remote.Name} asks a running oracle, and {local.Name} examines this host: give only one");

        var tls = parsed.GetValue(Tls) is { } folder ? TlsFolder.Load(folder).Credentials : null;
        var reports = local is null
            ? CrossCheck(await Task.WhenAll(AddressesFrom(parsed).Select(address => AskAsync(address, tls, cancellation))))
            : [ExamineThisHost(parsed)];
        foreach (var report in reports)
        {
            if (parsed.GetValue(CommonOptions.Json))
                report.WriteJson();
            else
                report.WriteText();
        }

        return reports.All(report => report.Fault is null) ? ExitCode.Done : ExitCode.Failed;
    }

    private static ServerAddress[] AddressesFrom(ParseResult parsed)
    {
        var text = parsed.GetValue(Oracles) ?? OracleCommand.DefaultAddress;
        try
        {
            return ServerList.Parse(text);
        }
        catch (K2Exception)
        {
            throw new UsageException($"bad value '{text}' for --oracle: expected HOST:PORT, or several with commas");
        }
    }

    private static ClockReport ExamineThisHost(ParseResult parsed) => OperatingSystem.IsLinux()
        ? ClockReport.Of(oracle: null, OracleHealth.Examine(SourceFlags.SettingsFrom(parsed).Source))
        : throw new CommandException(ErrorCode.Invalid, "a source can be examined only on Linux");

    private static async Task<ClockReport> AskAsync(ServerAddress address, TlsCredentials? tls, CancellationToken cancellation)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        deadline.CancelAfter(Timeout);
        try
        {
            var health = await OracleHealth.AskAsync(address, tls, deadline.Token);
            return ClockReport.Of(address.ToString(), health);
        }
        catch (Exception failure) when (failure is SocketException or IOException or OperationCanceledException)
        {
            cancellation.ThrowIfCancellationRequested();
            var cause = failure is OperationCanceledException
                ? $"no answer came within {Timeout.TotalSeconds} s"
                : failure.Message;
            return new ClockReport(
                address.ToString(), null, "unreachable", cause, "start `k2fast oracle` there, or correct the address");
        }
    }

    /// <summary>Two that differ are both marked, since nothing here shows which is right.</summary>
    private static ClockReport[] CrossCheck(ClockReport[] reports) =>
    [
        .. reports.Select(report => report.Fault is null
            ? reports.Select(other => Disagreement(report, other)).FirstOrDefault(marked => marked is not null) ?? report
            : report),
    ];

    private static ClockReport? Disagreement(ClockReport report, ClockReport other)
    {
        if (report.Health is not { } own || other.Health is not { } theirs)
            return null;
        if (!own.Welcome.SharesTimeWith(theirs.Welcome))
        {
            return Mark(
                "mismatched", $"it does not count the same time as {other.Oracle}",
                "use host on all or none, and on one machine");
        }

        return theirs.Fault != ClockFault.None || own.Overlaps(theirs)
            ? null
            : Mark("disagrees", $"its interval does not overlap that of {other.Oracle}", "compare their references and settings");

        ClockReport Mark(string fault, string cause, string fix) =>
            report with { Fault = fault, Details = $"{cause}; {report.Details}", Fix = fix };
    }
}
