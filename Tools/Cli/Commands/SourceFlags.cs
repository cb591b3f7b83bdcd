using System.CommandLine;
using K2Fast.Protocol;
using K2Fast.Server;
using static K2Fast.Cli.Commands.SettingFlags;

namespace K2Fast.Cli.Commands;

/// <summary>The flags that choose a source of time, which <c>oracle</c> serves and <c>clock</c> examines.</summary>
internal static class SourceFlags
{
    private static readonly Option<string>[] ForAny =
    [
        Flag("--source", "ptp|chrony|host", "Where the time comes from; host is for one machine only [default: ptp]"),
        Flag("--max-width", "TIME", "The widest interval that is still served [default: 100ms]"),
    ];

    private static readonly Option<string>[] ForPtp =
    [
        Flag("--ptp-device", "PATH|system", "The clock to read; system under software timestamping [default: /dev/ptp0]"),
        Flag("--ptp-socket", "PATH", "ptp4l's management socket [default: /var/run/ptp4l or /var/run/ptp/ptp4l]"),
        Flag("--ptp-domain", "N", "ptp4l's domain [default: 0]"),
        Flag("--ptp-asymmetry", "TIME", "The allowance for uneven paths, which PTP cannot measure [default: 50us]"),
        Flag("--ptp-max-offset", "TIME", "The largest offset at which ptp4l counts as settled [default: 100us]"),
        Flag("--ptp-bound-file", "PATH", "Take the bound, in nanoseconds, from the driver's file and not from ptp4l"),
        Flag("--ptp-timescale", "tai|utc", "What the device counts; needed with --ptp-bound-file"),
    ];

    private static readonly Option<string>[] ForChrony =
    [
        Flag("--chrony-address", "PATH|HOST:PORT", "chronyd's socket, or its command port on loopback [default: 127.0.0.1:323]"),
        Flag("--chrony-max-age", "TIME", "How long chronyd may go without a measurement [default: 150s]"),
    ];

    private static readonly Option<string>[] ForUtc =
    [
        Flag("--leap-list", "PATH", "Leap seconds, for a clock that counts UTC [default: /usr/share/zoneinfo/leap-seconds.list]"),
        Flag("--utc-offset", "SECONDS", "TAI less UTC, in place of the list; 37 since 2017"),
    ];

    private static readonly Option<string>[] ForHost =
        [Flag("--epsilon", "TIME", "The host source's half-width [default: 100us]")];

    public static IReadOnlyList<Option<string>> All { get; } = [.. ForAny, .. ForPtp, .. ForChrony, .. ForUtc, .. ForHost];

    /// <summary>Reads <c>--config</c>, and then the flags.</summary>
    public static OracleSettings SettingsFrom(ParseResult parsed, params Option<string>[] more)
    {
        OracleSettings settings = new();
        if (parsed.GetValue(Config) is { } file)
            settings = ConfigFile.Read(file, settings, OracleSettings.All);
        settings = Apply(parsed, [.. All, .. more], settings, OracleSettings.All);
        Option<string>[] fitting = settings.Source.Kind switch
        {
            TimeSourceKind.Ptp => [.. ForAny, .. ForPtp, .. ForUtc],
            TimeSourceKind.Chrony => [.. ForAny, .. ForChrony, .. ForUtc],
            _ => [.. ForAny, .. ForHost],
        };
        if (All.Except(fitting).FirstOrDefault(flag => parsed.GetValue(flag) is not null) is { } stray)
            throw new UsageException($"{stray.Name} does not go with --source {settings.Source.Kind.Name()}");
        return settings.Contradiction is { } contradiction ? throw new UsageException(contradiction) : settings;
    }
}
