using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Tests.Clock;

/// <summary>The wall clock with no width, shifted or failing as a test likes.</summary>
internal sealed class WallSource : ITimeSource
{
    public long Offset { get; init; }

    public ClockFault Fault { get; init; }

    public string Details { get; init; } = "the wall clock";

    public ClockFault Read(out TimeInterval now)
    {
        var time = OracleWatch.WallClock + Offset;
        now = new TimeInterval(time, time);
        return Fault;
    }
}
