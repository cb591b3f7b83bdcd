using K2Fast.Cli.Text;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Cli.Output;

/// <summary>What <c>k2fast clock</c> says of one source.</summary>
/// <param name="Oracle">Null for this host's source, examined directly.</param>
/// <param name="Health">Null if the oracle gave no answer.</param>
/// <param name="Fault">Null if the source is fit.</param>
internal sealed record ClockReport(string? Oracle, OracleHealth? Health, string? Fault, string Details, string? Fix)
{
    public static ClockReport Of(string? oracle, OracleHealth health) => health.Fault == ClockFault.None
        ? new(oracle, health, null, health.Details, null)
        : new(oracle, health, health.Fault.Name(), health.Details, FixFor(health.Welcome.Source, health.Fault));

    public void WriteJson() => JsonLine.Write(json =>
    {
        json.WriteBoolean("ok", Fault is null);
        json.WriteString("oracle", Oracle);
        if (Health is { Welcome: var welcome })
        {
            json.WriteString("source", welcome.Source.Name());
            json.WriteString("timescale", welcome.Timescale.Name());
            json.WriteString("host", $"{welcome.Host:x16}");
        }

        if (Health is { Fault: ClockFault.None, Interval: var interval })
        {
            json.WriteNumber("earliest", interval.Earliest);
            json.WriteNumber("latest", interval.Latest);
            json.WriteNumber("width_us", (double)interval.Width / Duration.Microsecond);
        }

        if (Fault is not null)
        {
            json.WriteString("error", ErrorCode.Unavailable.Name());
            json.WriteString("fault", Fault);
            json.WriteString("fix", Fix);
        }

        json.WriteString("message", Details);
    });

    public void WriteText()
    {
        StandardOutput.WriteLine($"{Oracle ?? "this host"}: {(Fault is null ? "fit" : $"unfit ({Fault})")}");
        if (Health is { Welcome: var welcome })
            Row("source", $"{welcome.Source.Name()}, timescale {welcome.Timescale.Name()}, host {welcome.Host:x16}");
        if (Health is { Fault: ClockFault.None, Interval: var interval })
        {
            Row("earliest", TimeText.Moment(interval.Earliest));
            Row("latest", TimeText.Moment(interval.Latest));
            Row("width", TimeText.Span(interval.Width));
        }

        Row("health", Details);
        if (Fix is not null)
            Row("fix", Fix);

        static void Row(string name, string text) => StandardOutput.WriteLine($"  {name,-9} {TerminalText.Harmless(text)}");
    }

    private static string FixFor(TimeSourceKind source, ClockFault fault) => (source, fault) switch
    {
        (_, ClockFault.Starting) => "ask again; if it lasts, a read of the source is stuck",
        (_, ClockFault.Frozen) => "bring the clock's interface up, or choose a device whose clock runs",
        (_, ClockFault.Jumped) => "wait a second; if it lasts, find what steps the clock or slews it by over 200 ppm",
        (TimeSourceKind.Ptp, ClockFault.Unreadable) =>
            "check ptp_device and the right to read it; and ptp_bound_file, or that ptp4l runs at ptp_socket in ptp_domain",
        (TimeSourceKind.Ptp, ClockFault.Unsynchronized) => "check the grandmaster, ptp4l's log, and that ptp4l steers ptp_device",
        (TimeSourceKind.Ptp, ClockFault.Stale) =>
            "check that Syncs arrive, and that logSyncInterval is the same as the grandmaster's",
        (TimeSourceKind.Ptp, ClockFault.PoorReference) =>
            "lock the grandmaster to its reference, and let it announce its accuracy",
        (TimeSourceKind.Ptp, ClockFault.UnknownTimescale) =>
            "let the grandmaster announce the PTP timescale and a valid UTC offset; with a bound file, update tzdata",
        (TimeSourceKind.Chrony, ClockFault.Unreadable) =>
            "start chronyd, and check chrony_address against its cmdport or bindcmdaddress",
        (TimeSourceKind.Chrony, ClockFault.Unsynchronized) => "check chronyd's servers with `chronyc sources`",
        (TimeSourceKind.Chrony, ClockFault.Stale) => "check chronyd's servers with `chronyc sources`, and lower their maxpoll",
        (TimeSourceKind.Chrony, ClockFault.PoorReference) => "give chronyd a real server, and remove `local` from its settings",
        (TimeSourceKind.Chrony, ClockFault.UnknownTimescale) =>
            "update tzdata, or set utc_offset; a passing leap clears in ten seconds",
        (TimeSourceKind.Chrony, ClockFault.TooWide) => "use a nearer server and a lower maxpoll, or raise max_width",
        (_, ClockFault.TooWide) => "improve the reference or lower the allowances, or raise max_width",
        _ => "see the oracle's log",
    };
}
