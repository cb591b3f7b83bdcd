namespace K2Fast.Clock;

/// <summary>
/// The paper's timestamp batching (K2-TB). A reply is good for one TTL from when it was asked for. True time cannot pass its late
/// end by more than that meanwhile, so the batch's timestamps start one TTL above it, and run for another.
/// </summary>
internal sealed class BatchIssuer(long ttl) : Issuer
{
    private const long Step = 10;

    /// <summary>A few slow replies are noise. This many in a row mean that the TTL is too short.</summary>
    private const int ExpiriesOfTrouble = 32;

    private Bounds? _batch;
    private long _replyWidth;
    private int _expiredOnArrival;

    /// <summary>The paper waits as long for a batch's first timestamp as its last one needs: 2(TTL + ε).</summary>
    public override long ExtraWait => ttl;

    public override ClockTrouble Trouble =>
        _expiredOnArrival == ExpiriesOfTrouble ? ClockTrouble.RoundTripOverTtl : ClockTrouble.None;

    public override void OnRefused() => Wanted = 0;

    public override void Forget() => _batch = null;

    public override void OnReply(in Bounds reply, bool isBusy)
    {
        if (IsLive(reply, reply.LowAt))
            (_batch, _expiredOnArrival) = (reply, 0);
        else if (Wanted > 0)
            _expiredOnArrival = Math.Min(_expiredOnArrival + 1, ExpiriesOfTrouble);
        _replyWidth = reply.High - reply.Low;
        Wanted = 0;
    }

    public override bool TryIssue(in Bounds interval, long askedAt, long last, out long time)
    {
        var batch = _batch.GetValueOrDefault();
        time = Math.Max(batch.High + ttl, last + Step);
        if (_batch is not null && IsLive(batch, askedAt) && time < batch.High + (2 * ttl))
            return true;
        Wanted = 1;
        return false;
    }

    public override long CommitWait(long width) => Bounds.Longest(_replyWidth + (2 * ttl));

    private bool IsLive(in Bounds batch, long elapsed) => batch.LatestAt(elapsed) < batch.High + ttl;
}
