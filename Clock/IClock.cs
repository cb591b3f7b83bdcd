namespace K2Fast.Clock;

/// <summary>Nanoseconds since 1970, between which true time lies.</summary>
internal readonly record struct TimeInterval(long Earliest, long Latest)
{
    /// <summary>The upper end of the interval of a clock that knows no bound. Any duration can be added to it.</summary>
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
/// <remarks>
/// <para>
/// Nobody knows true time exactly, so a clock gives an interval that contains it. A transaction's timestamp is at least true time
/// when it began, and its reply waits until the interval's lower end has passed that timestamp. This is commit wait, and it makes
/// the order of timestamps agree with real time. A wide interval costs only latency. An interval that misses true time breaks
/// that order, so a clock in doubt gives no timestamps.
/// </para>
/// <para>
/// A node that stands alone uses <see cref="NodeClock"/>. In a cluster, each core has an <see cref="OracleClock"/> (in Issuers),
/// which asks oracles for the time. An oracle (in Oracle) serves the interval that it gets from PTP, chrony or the host's clock
/// (in Sources).
/// </para>
/// </remarks>
internal interface IClock
{
    /// <summary>Local nanoseconds from no particular start. Good for timeouts, and never for ordering.</summary>
    long Elapsed { get; }

    /// <summary>An interval that contains true time. Its lower end never falls.</summary>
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
