using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>A clock showed <paramref name="Time"/> at some moment between two counts of the raw monotonic clock.</summary>
internal readonly record struct ClockReading(long Before, long Time, long After)
{
    /// <summary>In the year 2200. Below it, no sum of a time and a bound overflows.</summary>
    public const long LatestTime = 7_258_118_400 * Duration.Second;

    public long Took => After - Before;

    public ClockReading Shifted(long offset) => this with { Time = Time + offset };
}

/// <param name="Reading">On the oracle's timescale.</param>
/// <param name="Bound">How far the reading may have been from true time.</param>
/// <param name="Details">What the bound rests on, for people.</param>
internal readonly record struct Sample(ClockReading Reading, long Bound, string Details);

/// <summary>Reads a clock, and finds out how far it can be trusted. It may block, so it runs on a thread of its own.</summary>
/// <remarks>
/// There is one probe for each way of getting true time: ptp4l, a device that publishes its own error, chrony, and the host's
/// clock for a cluster on one machine. Each returns a reading and a bound on its error. A daemon may go on reporting that all is
/// well after it has lost its reference, so its probe also checks how old the report is. When no bound can be shown, a probe
/// throws a <see cref="ClockFaultException"/> and does not guess.
/// </remarks>
internal interface IProbe : IDisposable
{
    /// <summary>Nanoseconds from one sample to the next.</summary>
    long Period { get; }

    /// <exception cref="ClockFaultException">Nothing shows that the clock is near true time.</exception>
    Sample Take();
}

/// <summary>A clock that says nothing of its own error.</summary>
internal interface IReadableClock : IDisposable
{
    string Name { get; }

    /// <exception cref="ClockFaultException">It cannot be read.</exception>
    ClockReading Read();
}

/// <summary>A source is unfit. The message is one line, for the operator.</summary>
internal sealed class ClockFaultException(ClockFault fault, string message) : Exception(message)
{
    public ClockFault Fault => fault;
}
