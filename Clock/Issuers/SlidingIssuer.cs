namespace K2Fast.Clock;

/// <summary>
/// Issues the late end of the core's interval, which slides along with the local count. No caller waits for an oracle.
/// </summary>
internal sealed class SlidingIssuer : Issuer
{
    /// <summary>
    /// A refresh has to wake the oracle and then this core, which makes it slow and so wide. Requests right behind it find both
    /// awake, and the best of them takes the difference off every commit's wait.
    /// </summary>
    private const int RequestsPerRefresh = 4;

    private int _replies;

    public override bool CanCoast => true;

    public override void OnReply(in Bounds reply, bool isBusy)
    {
        _replies = isBusy ? (_replies + 1) % RequestsPerRefresh : 0;
        Wanted = _replies > 0 ? 1 : 0;
    }

    public override bool TryIssue(in Bounds interval, long askedAt, long last, out long time)
    {
        time = Math.Max(interval.LatestAt(askedAt), last + 1);
        return true;
    }

    public override long CommitWait(long width) => Bounds.Longest(width);
}
