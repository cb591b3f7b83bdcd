namespace K2Fast.Clock;

/// <summary>Nanoseconds since 1970, between which true time lies.</summary>
internal readonly record struct TimeInterval(long Earliest, long Latest)
{
    public long Width => Latest - Earliest;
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
    /// Gives a timestamp above all that this core gave before, and not below true time as it was when <see cref="Elapsed"/> read
    /// <paramref name="askedAt"/>.
    /// </summary>
    Issuance Issue(long askedAt, out Timestamp timestamp);
}
