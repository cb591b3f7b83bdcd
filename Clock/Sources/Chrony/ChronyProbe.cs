using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>The system clock, within the bound that chronyd's tracking report gives.</summary>
internal sealed class ChronyProbe(KernelClocks clocks, SourceSettings settings) : IProbe
{
    // chronyd's `local` and `manual` references, which claim to have no error.
    private const uint LocalReference = 0x7F7F_0101, ManualReference = 0x4D41_4E55;

    /// <summary>Linux lets a daemon slew the clock by a tenth at most.</summary>
    private const int FastestSlewDivisor = 10;

    private readonly DaemonSocket _chronyd = new("chronyd", () => settings.ChronyAddress);
    private readonly SystemClock _clock = new(clocks);
    private readonly UtcConverter _utc = new(settings.UtcOffset, settings.LeapList);
    private uint _sequence = (uint)Random.Shared.Next();

    public long Period => Duration.Second / 16;

    /// <param name="askedAt">The raw count before the report was asked for.</param>
    /// <param name="utc">
    /// Read after the report came, so that a step in between is covered by the correction that it replaced.
    /// </param>
    /// <exception cref="ClockFaultException">The report does not vouch for the clock.</exception>
    public static Sample Judge(ChronyTracking tracking, long askedAt, ClockReading utc, long maxAge, UtcConverter converter)
    {
        if (tracking.Leap == ChronyLeap.Unsynchronized || tracking.ReferenceTime == 0)
            throw new ClockFaultException(ClockFault.Unsynchronized, "chronyd is not synchronized to any reference");
        if (tracking.ReferenceId is LocalReference or ManualReference)
            throw new ClockFaultException(ClockFault.PoorReference, "chronyd's reference is its own clock (`local` or `manual`)");

        var reading = converter.ToAtomic(utc, isLeapAnnounced: tracking.Leap != ChronyLeap.Normal);

        // chronyd goes on saying that all is well, with hardly any dispersion, long after its reference has died.
        var age = utc.Time + tracking.Correction - tracking.ReferenceTime;
        if (age > maxAge)
            throw new ClockFaultException(ClockFault.Stale, $"chronyd last heard from its reference {TimeText.Span(age)} ago");
        if (age < -Duration.Second)
            throw new ClockFaultException(ClockFault.Jumped, $"chronyd's last measurement lies {TimeText.Span(-age)} ahead");

        var bound = Math.Abs(tracking.Correction) + tracking.RootDispersion + ((tracking.RootDelay + 1) / 2)
            + SourceDrift.Over(Math.Abs(age)) + ((utc.After - askedAt) / FastestSlewDivisor);
        return new Sample(
            reading,
            bound,
            $"chronyd follows {tracking.ReferenceId:X8}: correction {TimeText.Span(tracking.Correction)}, "
            + $"root delay {TimeText.Span(tracking.RootDelay)}, root dispersion {TimeText.Span(tracking.RootDispersion)}, "
            + $"measured {TimeText.Span(age)} ago");
    }

    public Sample Take()
    {
        var sequence = ++_sequence;
        var askedAt = clocks.Nanoseconds;
        var reply = _chronyd.Ask([ChronyTracking.Request(sequence)], datagram => ChronyTracking.Answers(datagram, sequence));
        var utc = _clock.Read();
        return Judge(ChronyTracking.Parse(reply), askedAt, utc, settings.ChronyMaxAge, _utc);
    }

    public void Dispose()
    {
        _chronyd.Dispose();
        _clock.Dispose();
    }
}
