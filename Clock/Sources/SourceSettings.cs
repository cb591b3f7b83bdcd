using System.Net;
using K2Fast.Protocol;

namespace K2Fast.Clock;

internal enum DeviceTimescale
{
    Tai,
    Utc,
}

/// <summary>Where an oracle gets its time. Durations are in nanoseconds.</summary>
internal sealed record SourceSettings
{
    public TimeSourceKind Kind { get; init; } = TimeSourceKind.Ptp;

    /// <summary>Past this width, the source is unfit.</summary>
    public long MaxWidth { get; init; } = 100 * Duration.Millisecond;

    /// <summary>The half-width that the host's clock is served with.</summary>
    public long Epsilon { get; init; } = 100 * Duration.Microsecond;

    /// <summary>Null for the system clock, which ptp4l steers under software timestamping.</summary>
    public string? PtpDevice { get; init; } = "/dev/ptp0";

    public string PtpSocket { get; init; } = Ptp4lSocket.DefaultPath;

    public byte PtpDomain { get; init; }

    /// <summary>The error that PTP cannot see: half of the difference between the two ways to the grandmaster.</summary>
    public long PtpAsymmetry { get; init; } = 50 * Duration.Microsecond;

    /// <summary>An offset above this shows that ptp4l has not settled.</summary>
    public long PtpMaxOffset { get; init; } = 100 * Duration.Microsecond;

    /// <summary>If set, the bound comes from this file and ptp4l is not asked.</summary>
    public string? PtpBoundFile { get; init; }

    /// <summary>What the device counts. It must be stated with a bound file, since nothing else says.</summary>
    public DeviceTimescale? PtpTimescale { get; init; }

    public EndPoint ChronyAddress { get; init; } = new IPEndPoint(IPAddress.Loopback, 323);

    /// <summary>It allows for one lost poll at chronyd's shortest default interval, 64 s.</summary>
    public long ChronyMaxAge { get; init; } = 150 * Duration.Second;

    /// <summary>TAI less UTC in seconds, or null to go by <see cref="LeapList"/>.</summary>
    public int? UtcOffset { get; init; }

    public string LeapList { get; init; } = "/usr/share/zoneinfo/leap-seconds.list";

    /// <summary>How an oracle on this host introduces the source.</summary>
    public OracleWelcome Welcome() =>
        new(OracleProtocol.Version, Kind, Kind == TimeSourceKind.Host ? Timescale.Host : Timescale.Atomic, HostIdentity.Read());

    /// <summary>Opens nothing yet: a device or daemon that is missing is a fault of each sample, until it is there.</summary>
    public IProbe CreateProbe(KernelClocks clocks) => Kind switch
    {
        TimeSourceKind.Host => new HostProbe(clocks, Epsilon),
        TimeSourceKind.Chrony => new ChronyProbe(clocks, this),
        _ when PtpBoundFile is null => new Ptp4lProbe(CreatePtpClock(clocks), this),
        _ => new PublishedBoundProbe(
            CreatePtpClock(clocks),
            PtpBoundFile,
            PtpTimescale == DeviceTimescale.Tai ? null : new UtcConverter(UtcOffset, LeapList)),
    };

    private IReadableClock CreatePtpClock(KernelClocks clocks) =>
        PtpDevice is null ? new SystemClock(clocks) : new PtpDevice(clocks, PtpDevice);
}
