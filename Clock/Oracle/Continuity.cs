using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>
/// Holds each sample against those before it, which catches a clock that stands, steps or races whatever its daemon says.
/// </summary>
internal sealed class Continuity
{
    /// <summary>How long a clock must run evenly after a jump before it is served again.</summary>
    public const long Probation = Duration.Second;

    private ClockReading? _last;

    /// <summary>
    /// What all samples since the last jump agree on, as of the last. A slight excess of rate adds up against it.
    /// </summary>
    private TimeInterval _agreed;

    private long _probationEnd = long.MinValue;
    private long _jump;

    /// <param name="interval">Where the sample puts true time, as of the end of its reading.</param>
    /// <exception cref="ClockFaultException">The sample must not be served.</exception>
    public void Check(ClockReading reading, TimeInterval interval)
    {
        var previous = _last;
        _last = reading;
        if (previous is not { } last)
        {
            _agreed = interval;
            throw new ClockFaultException(ClockFault.Starting, "waiting to see the clock advance");
        }

        var expected = SourceDrift.Carry(_agreed, reading.After - last.After);
        _agreed = new TimeInterval(Math.Max(expected.Earliest, interval.Earliest), Math.Min(expected.Latest, interval.Latest));
        if (_agreed.Width < 0)
        {
            _agreed = interval;
            _jump = interval.Earliest + (interval.Width / 2) - (expected.Earliest + (expected.Width / 2));
            _probationEnd = reading.After + Probation;
        }

        var advance = reading.Time - last.Time;
        if (advance >= 0 && advance < (reading.Before - last.After) / 2)
            throw new ClockFaultException(ClockFault.Frozen, $"the clock stands still at {TimeText.Moment(reading.Time)}");
        if (reading.After < _probationEnd)
            throw new ClockFaultException(ClockFault.Jumped, $"the clock moved by {TimeText.Span(_jump)}, beyond its bound");
    }
}
