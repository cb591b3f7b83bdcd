using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>
/// Serves a probe's last sample, carried forward on the local clock. One thread refreshes it while others read, and a reader
/// never waits.
/// </summary>
/// <remarks>
/// This is the time that an oracle serves. A <see cref="Sampler"/> thread reads the probe, which may block, and
/// <see cref="Continuity"/> checks each sample against the earlier ones. The <see cref="OracleResponder"/> then answers requests
/// from the last sample, widened by the drift since. A sample that is faulty or too old is reported as a fault, never served.
/// </remarks>
internal sealed class SampledSource(IProbe probe, ILocalTime local, long maxWidth) : ITimeSource
{
    /// <summary>An old sample is still right, only wider. But a probe that is stuck can report no fault.</summary>
    public const long LongestAge = 2 * Duration.Second;

    private readonly Continuity _continuity = new();
    private volatile Verdict _verdict = new(ClockFault.Starting, "the source has not been read yet");

    public string Details
    {
        get
        {
            var verdict = _verdict;
            var fault = Carry(verdict, out var now);
            return fault == verdict.Fault ? verdict.Details : fault switch
            {
                ClockFault.Jumped => "the machine was suspended after the last sample",
                ClockFault.Stale => $"the source has given no sample for over {TimeText.Span(LongestAge)}",
                _ => $"the interval is {TimeText.Span(now.Width)} wide, and max_width is {TimeText.Span(maxWidth)}; "
                    + verdict.Details,
            };
        }
    }

    public ClockFault Read(out TimeInterval now) => Carry(_verdict, out now);

    /// <summary>Takes a sample, which may block.</summary>
    public void Refresh()
    {
        try
        {
            var slept = local.SleptAtMost;
            var (reading, bound, details) = probe.Take();

            // The clock may have been read at the very start of the call or at its very end, and this holds as of the end.
            var took = reading.Took + SourceDrift.Over(reading.Took);
            var interval = new TimeInterval(reading.Time - bound, reading.Time + bound + took);
            _continuity.Check(reading, interval);
            _verdict = new Verdict(ClockFault.None, details, interval, reading.After, slept);
        }
        catch (ClockFaultException unfit)
        {
            _verdict = new Verdict(unfit.Fault, unfit.Message);
        }
    }

    private ClockFault Carry(Verdict verdict, out TimeInterval now)
    {
        now = default;
        if (verdict.Fault != ClockFault.None)
            return verdict.Fault;
        if (local.SleptAtLeast > verdict.Slept)
            return ClockFault.Jumped;

        var age = local.Nanoseconds - verdict.At;
        if (age > LongestAge)
            return ClockFault.Stale;

        now = SourceDrift.Carry(verdict.Interval, age);
        return now.Width > maxWidth ? ClockFault.TooWide : ClockFault.None;
    }

    /// <param name="At">The raw count at which true time lay in <paramref name="Interval"/>.</param>
    /// <param name="Slept">How long the machine had been suspended in all, before the sample.</param>
    private sealed record Verdict(ClockFault Fault, string Details, TimeInterval Interval = default, long At = 0, long Slept = 0);
}
