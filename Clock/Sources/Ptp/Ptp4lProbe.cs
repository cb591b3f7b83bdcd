using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>The clock that ptp4l steers, within a bound that follows from what ptp4l says of itself.</summary>
internal sealed class Ptp4lProbe(IReadableClock clock, SourceSettings settings) : IProbe
{
    private const int LostSyncs = 8;
    private const int FastestLogInterval = -7, SlowestLogInterval = 4;

    // A grandmaster that is locked to a primary reference, and one that has lost it but still meets its stated accuracy.
    private const byte LockedClass = 6, HoldoverClass = 7;

    private const byte FinestAccuracy = 0x17, FirstListedAccuracy = 0x20;

    private readonly DaemonSocket _ptp4l =
        new($"ptp4l (domain {settings.PtpDomain})", () => Ptp4lSocket.Locate(settings.PtpSocket));
    private byte? _transportSpecific;
    private ushort _sequence;

    public long Period => Duration.Second / 16;

    /// <summary>
    /// Nanoseconds, for each code from <see cref="FirstListedAccuracy"/> on. The codes below it are finer still.
    /// </summary>
    private static ReadOnlySpan<long> Accuracies =>
    [
        25, 100, 250, 1_000, 2_500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000, 25_000_000,
        100_000_000, 250_000_000, 1_000_000_000, 10_000_000_000,
    ];

    /// <param name="reading">Of the clock that ptp4l steers, taken after the report.</param>
    /// <exception cref="ClockFaultException">The report does not vouch for the clock.</exception>
    public static Sample Judge(PtpReport report, ClockReading reading, SourceSettings settings)
    {
        // When its grandmaster dies, ptp4l still says that one is present, and the offset keeps its last value.
        if (report.State != PtpPortState.Following || !report.HasGrandmaster || report.Ingress <= 0)
            throw new ClockFaultException(ClockFault.Unsynchronized, $"ptp4l follows no grandmaster: its port is {report.State}");

        var accuracy = AccuracyOfGrandmaster(report);
        var atomic = settings.PtpDevice is null ? FromSystemClock(report, reading) : FromHardwareClock(report, reading);
        var age = AgeOfLastSync(report, reading);
        if (report.Offset > settings.PtpMaxOffset || report.Offset < -settings.PtpMaxOffset)
        {
            throw new ClockFaultException(
                ClockFault.Unsynchronized,
                $"ptp4l is {TimeText.Span(report.Offset)} off, and ptp_max_offset is {TimeText.Span(settings.PtpMaxOffset)}");
        }

        return new Sample(
            atomic,
            Math.Abs(report.Offset) + accuracy + settings.PtpAsymmetry + SourceDrift.Over(age),
            $"ptp4l follows a grandmaster of class {report.ClockClass}, good to {TimeText.Span(accuracy)}: "
            + $"offset {TimeText.Span(report.Offset)}, last Sync {TimeText.Span(age)} ago");
    }

    public Sample Take()
    {
        var sample = Judge(PtpReport.Gather(Ask), clock.Read(), settings);
        return sample with { Details = $"{clock.Name}; {sample.Details}" };
    }

    public void Dispose()
    {
        _ptp4l.Dispose();
        clock.Dispose();
    }

    private static long AccuracyOfGrandmaster(PtpReport report)
    {
        if (report.ClockClass is not (LockedClass or HoldoverClass))
        {
            throw new ClockFaultException(
                ClockFault.PoorReference, $"the grandmaster has class {report.ClockClass}, and only 6 and 7 vouch for true time");
        }

        return report.Accuracy >= FinestAccuracy && report.Accuracy < FirstListedAccuracy + Accuracies.Length
            ? Accuracies[Math.Max(report.Accuracy - FirstListedAccuracy, 0)]
            : throw new ClockFaultException(ClockFault.PoorReference, $"the grandmaster states no accuracy");
    }

    /// <summary>If Syncs stop while Announces go on, nothing else shows it.</summary>
    private static long AgeOfLastSync(PtpReport report, ClockReading reading)
    {
        var age = reading.Time - report.Ingress;
        if (age < 0)
        {
            throw new ClockFaultException(
                ClockFault.Unsynchronized,
                $"ptp4l's last Sync lies {TimeText.Span(-age)} ahead of this clock: does it steer another?");
        }

        var interval =
            Math.ScaleB(Duration.Second, Math.Clamp((int)report.LogSyncInterval, FastestLogInterval, SlowestLogInterval));
        return age <= LostSyncs * interval ? age : throw new ClockFaultException(
            ClockFault.Stale,
            $"ptp4l's last Sync came {TimeText.Span(age)} ago, and one is due every {TimeText.Span((long)interval)}");
    }

    /// <summary>This clock counts TAI, so leap seconds do not touch it.</summary>
    private static ClockReading FromHardwareClock(PtpReport report, ClockReading tai) =>
        report.Properties.HasFlag(PtpTimeProperties.PtpTimescale)
            ? AtomicTime.FromTai(tai)
            : throw new ClockFaultException(ClockFault.UnknownTimescale, "the grandmaster does not announce the PTP timescale");

    /// <summary>ptp4l keeps this clock on UTC.</summary>
    private static ClockReading FromSystemClock(PtpReport report, ClockReading utc)
    {
        var isValid = report.Properties.HasFlag(PtpTimeProperties.UtcOffsetValid);
        if (!isValid || report.UtcOffset is < 0 or > LeapList.LargestUtcOffset)
            throw new ClockFaultException(ClockFault.UnknownTimescale, "the grandmaster gives no valid UTC offset");

        // The clock and the announced offset do not change at the same instant, and the notice may be withdrawn before either.
        // So keep clear of the turn of every half year, when leaps fall, and of any other midnight that is announced.
        var midnight = AtomicTime.MidnightOfLeap(utc.Time);
        var isAnnounced = (report.Properties & (PtpTimeProperties.Leap61 | PtpTimeProperties.Leap59)) != 0;
        if (isAnnounced || DateTime.UnixEpoch.AddSeconds(midnight / Duration.Second) is { Month: 1 or 7, Day: 1 })
            AtomicTime.KeepClearOf(midnight, utc.Time);
        return AtomicTime.FromUtc(utc, report.UtcOffset);
    }

    private ReadOnlySpan<byte> Ask(PtpDataSet set, ushort port)
    {
        // ptp4l ignores a request whose transportSpecific is not its own. Until it has answered one, both kinds are sent.
        var sequence = ++_sequence;
        byte[][] requests = _transportSpecific is { } known ? [Get(known)] : [Get(PtpManagement.Plain), Get(PtpManagement.Gptp)];
        _transportSpecific = null;
        var reply = _ptp4l.Ask(requests, datagram => PtpManagement.Answers(datagram, sequence));
        _transportSpecific = PtpManagement.TransportSpecificOf(reply);
        return reply;

        byte[] Get(byte transportSpecific) => PtpManagement.Get(set, settings.PtpDomain, port, sequence, transportSpecific);
    }
}
