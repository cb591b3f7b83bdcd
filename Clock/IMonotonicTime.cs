namespace K2Fast.Clock;

/// <summary>A count of nanoseconds that nobody steps or slews, and that all cores of a node share.</summary>
internal interface IMonotonicTime
{
    long Nanoseconds { get; }
}
