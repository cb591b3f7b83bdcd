namespace K2Fast.Clock;

/// <summary>
/// What oracles' replies prove about true time, carried forward on a local count that may run fast or slow. Each end is tied to
/// the local moment at which it is known to have held, so rounding never adds up.
/// </summary>
/// <param name="Low">True time had reached this when the local count read <paramref name="LowAt"/>.</param>
/// <param name="High">True time had not passed this when the local count read <paramref name="HighAt"/>.</param>
internal readonly record struct Bounds(long Low, long LowAt, long High, long HighAt)
{
    /// <summary>The local count gains or loses at most one part in this many: 200 ppm.</summary>
    public const long DriftDivisor = 5_000;

    /// <summary>The oracle read its clock between the two local moments, but nobody knows when.</summary>
    public static Bounds Of(TimeInterval reply, long sentAt, long receivedAt) =>
        new(reply.Earliest, receivedAt, reply.Latest, sentAt);

    /// <summary>The least true time that can pass while the local count moves this far.</summary>
    public static long Shortest(long counted) => counted - ((counted + DriftDivisor - 1) / DriftDivisor);

    /// <summary>The most true time that can pass while the local count moves this far.</summary>
    public static long Longest(long counted) => counted + ((counted + DriftDivisor - 2) / (DriftDivisor - 1));

    /// <summary>The lower bound of true time, for local moments since the last reply arrived.</summary>
    public long EarliestAt(long elapsed) => Low + Shortest(elapsed - LowAt);

    /// <summary>
    /// The upper bound, for any local moment: true time was no later before the request was sent than it was then.
    /// </summary>
    public long LatestAt(long elapsed) => High + Longest(Math.Max(elapsed - HighAt, 0));

    public long WidthAt(long elapsed) => LatestAt(elapsed) - EarliestAt(elapsed);

    /// <summary>How far this interval lies above the other (positive) or below it (negative). Zero if they overlap.</summary>
    public long DistanceFrom(in Bounds other, long elapsed) =>
        Math.Max(EarliestAt(elapsed) - other.LatestAt(elapsed), 0) - Math.Max(other.EarliestAt(elapsed) - LatestAt(elapsed), 0);

    /// <summary>Takes the tighter of each end, so that a slow reply costs nothing.</summary>
    public Bounds NarrowedBy(in Bounds other, long elapsed)
    {
        var low = other.EarliestAt(elapsed) > EarliestAt(elapsed) ? other : this;
        var high = other.LatestAt(elapsed) < LatestAt(elapsed) ? other : this;
        return new Bounds(low.Low, low.LowAt, high.High, high.HighAt);
    }
}
