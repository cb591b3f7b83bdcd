namespace K2Fast.Clock;

/// <summary>Nanoseconds since 1970, between which true time lies.</summary>
internal readonly record struct TimeInterval(long Earliest, long Latest)
{
    /// <summary>The latest of a clock that knows no upper bound. Any duration can be added to it.</summary>
    public const long Unbounded = long.MaxValue / 2;

    public long Width => Latest - Earliest;

    public bool IsBounded => Latest < Unbounded;
}

internal enum Issuance
{
    Issued,

    /// <summary>An oracle is being asked. Try again on a later turn.</summary>
    Pending,

    Unavailable,
}

/// <summary>One core's view of time.</summary>
internal interface IClock
{
    /// <summary>Local nanoseconds from no particular start. Good for timeouts, and never for ordering.</summary>
    long Elapsed { get; }

    /// <summary>Holds true time. Its earliest never falls.</summary>
    TimeInterval Now { get; }

    /// <summary>
    /// Says that one timestamp will be wanted, so that it can be fetched while others wait. Returns <see cref="Elapsed"/>.
    /// </summary>
    long Ask() => Elapsed;

    /// <summary>
    /// Gives a timestamp above all that this core gave before, and not below true time as it was when <see cref="Ask"/> returned
    /// <paramref name="askedAt"/>. Callers come in the order in which they asked, and none is left pending for long.
    /// </summary>
    Issuance Issue(long askedAt, out Timestamp timestamp);
}
