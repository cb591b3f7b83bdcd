namespace K2Fast.Clock;

/// <summary>
/// The clock of a node that stands alone. With nobody to disagree with, its own count defines true time, so the width is zero.
/// </summary>
/// <param name="offset">
/// What turns the monotonic count into time since 1970: the same on every core, and chosen so that time starts at the wall
/// clock or above everything in the logs, whichever is later.
/// </param>
internal sealed class NodeClock(IMonotonicTime monotonic, long offset, uint issuer) : IClock
{
    private long _lastIssued;

    public long Elapsed => monotonic.Nanoseconds;

    public TimeInterval Now
    {
        get
        {
            var now = Elapsed + offset;
            return new TimeInterval(now, now);
        }
    }

    public Issuance Issue(long askedAt, out Timestamp timestamp)
    {
        _lastIssued = Math.Max(askedAt + offset, _lastIssued + 1);
        timestamp = new Timestamp(_lastIssued, issuer);
        return Issuance.Issued;
    }
}
