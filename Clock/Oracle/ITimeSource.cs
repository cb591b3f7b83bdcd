using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>What an oracle serves. It gives an interval that holds true time, or nothing: it never guesses.</summary>
internal interface ITimeSource
{
    /// <summary>A line for people on the state of the source.</summary>
    string Details { get; }

    /// <summary>Neither blocks nor allocates. The interval held true time at some moment during the call.</summary>
    ClockFault Read(out TimeInterval now);
}
