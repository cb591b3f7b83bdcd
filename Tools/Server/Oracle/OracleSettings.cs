using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

internal sealed record OracleSettings
{
    /// <summary>The most that the kernel takes for a socket's path.</summary>
    private const int LongestSocketPath = 107;

    public static IReadOnlyList<Setting<OracleSettings>> All { get; } =
    [
        new("listen", (oracle, text) => oracle with { Listen = SettingText.Address(text) }),
        new("insecure", (oracle, text) => oracle with { Insecure = SettingText.Switch(text) }),
        Setting.OfPath<OracleSettings>("tls", (oracle, path) => oracle with { TlsFolder = path }),
        new("pin", (oracle, text) => oracle with { Runtime = oracle.Runtime with { Pin = SettingText.Switch(text) } }),
        new("connections", (oracle, text) => oracle with
        {
            Runtime = oracle.Runtime with { Connections = SettingText.Count(text, 1_000_000) },
        }),
        OfSource("source", (source, text) => source with { Kind = Choice<TimeSourceKind>(text) }),
        OfSource("max_width", (source, text) => source with { MaxWidth = Margin(text) }),
        OfSource("epsilon", (source, text) => source with { Epsilon = Margin(text) }),
        OfSource("ptp_device", (source, text) => source with
        {
            PtpDevice = text == "system" ? null : FullPath(text, "`system` or "),
        }),
        OfSource("ptp_socket", (source, text) => source with { PtpSocket = SocketPath(text) }),
        OfSource("ptp_domain", (source, text) => source with { PtpDomain = (byte)Number(text, byte.MaxValue) }),
        OfSource("ptp_asymmetry", (source, text) => source with { PtpAsymmetry = SettingText.Time(text, 0, Duration.Second) }),
        OfSource("ptp_max_offset", (source, text) => source with { PtpMaxOffset = Margin(text) }),
        OfSource("ptp_bound_file", (source, text) => source with { PtpBoundFile = FullPath(text) }),
        OfSource("ptp_timescale", (source, text) => source with { PtpTimescale = Choice<DeviceTimescale>(text) }),
        OfSource("chrony_address", (source, text) => source with { ChronyAddress = LocalAddress(text) }),
        OfSource("chrony_max_age", (source, text) => source with
        {
            ChronyMaxAge = SettingText.Time(text, Duration.Second, 60 * Duration.Minute),
        }),
        OfSource("utc_offset", (source, text) => source with { UtcOffset = Number(text, LeapList.LargestUtcOffset) }),
        OfSource("leap_list", (source, text) => source with { LeapList = FullPath(text) }),
    ];

    public IPEndPoint Listen { get; init; } = new(IPAddress.Loopback, OracleProtocol.DefaultPort);

    /// <summary>Allows an address other than loopback, though traffic is neither encrypted nor authenticated.</summary>
    public bool Insecure { get; init; }

    /// <summary>With TLS on, only callers that show a node's certificate are answered.</summary>
    public string? TlsFolder { get; init; }

    public SourceSettings Source { get; init; } = new();

    /// <summary>Requests and replies are tiny, so a peer is given little room to hoard either.</summary>
    public LoopSettings Runtime { get; init; } = new() { BacklogBytes = 64 * 1024, HeldInputBytes = 16 * 1024 * 1024 };

    /// <summary>What is wrong with the settings taken together, if anything.</summary>
    public string? Contradiction => Source switch
    {
        { Kind: TimeSourceKind.Host } when 2 * Source.Epsilon >= Source.MaxWidth => "epsilon must be less than half of max_width",
        { Kind: TimeSourceKind.Ptp, PtpBoundFile: not null, PtpTimescale: null } =>
            "with ptp_bound_file, say what the device counts: set ptp_timescale to tai or utc",
        { Kind: TimeSourceKind.Ptp, PtpBoundFile: null, PtpTimescale: not null } =>
            "ptp_timescale needs ptp_bound_file: otherwise ptp4l says what the clock counts",
        _ => null,
    };

    private static Setting<OracleSettings> OfSource(string name, Func<SourceSettings, string, SourceSettings> apply) =>
        new(name, (oracle, text) => oracle with { Source = apply(oracle.Source, text) });

    private static long Margin(string text) => SettingText.Time(text, Duration.Microsecond, 10 * Duration.Second);

    private static T Choice<T>(string text) where T : struct, Enum
    {
        var names = Enum.GetNames<T>().Select(name => name.ToLowerInvariant()).ToArray();
        return names.Contains(text)
            ? Enum.Parse<T>(text, ignoreCase: true)
            : throw new FormatException($"expected {string.Join(", ", names[..^1])} or {names[^1]}");
    }

    private static int Number(string text, int most) =>
        int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var number) && number <= most
            ? number
            : throw new FormatException($"expected a whole number from 0 to {most}");

    private static string FullPath(string text, string alternative = "") => text.StartsWith('/') && !text.Any(char.IsControl)
        ? text
        : throw new FormatException($"expected {alternative}a path that starts with /");

    private static string SocketPath(string text) => Encoding.UTF8.GetByteCount(FullPath(text)) <= LongestSocketPath
        ? text
        : throw new FormatException($"expected a socket's path, of up to {LongestSocketPath} bytes");

    /// <summary>Another host's daemon would say nothing of this host's clock.</summary>
    private static EndPoint LocalAddress(string text)
    {
        if (text.StartsWith('/'))
            return new UnixDomainSocketEndPoint(SocketPath(text));
        return IPEndPoint.TryParse(text, out var address) && address.Port > 0 && IPAddress.IsLoopback(address.Address)
            ? address
            : throw new FormatException("expected a socket's path, or a loopback address such as 127.0.0.1:323");
    }
}
