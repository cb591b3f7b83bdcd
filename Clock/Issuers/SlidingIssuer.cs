namespace K2Fast.Clock;

/// <summary>
/// Issues the late end of the core's interval, which slides along with the local count. No caller waits for an oracle.
/// </summary>
internal sealed class SlidingIssuer : Issuer
{
    /// <summary>
    /// A refresh has to wake the oracle and then this core, which makes it slow and so wide. A second request right behind it
    /// finds both awake, and takes the difference off every commit's wait.
    /// </summary>
    public override void OnReply(in Bounds reply, bool isBusy) => Wanted = isBusy && Wanted == 0 ? 1 : 0;

    public override bool TryIssue(in Bounds interval, long askedAt, long last, out long time)
    {
        time = Math.Max(interval.LatestAt(askedAt), last + 1);
        return true;
    }

    public override long CommitWait(long width) => Bounds.Longest(width);
}
