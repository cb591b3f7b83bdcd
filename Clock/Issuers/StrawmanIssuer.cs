namespace K2Fast.Clock;

/// <summary>The paper's baseline: one request for each timestamp, which is the late end of the reply.</summary>
internal sealed class StrawmanIssuer : Issuer
{
    private const int MostUnclaimed = 2 * OraclePeer.MostInFlight;

    /// <summary>Callers that left without a word are still asked for. This bounds the waste after an outage.</summary>
    private const int MostWanted = 65_536;

    private readonly Queue<(long SentAt, long High)> _unclaimed = new(MostUnclaimed);
    private long _replyWidth;

    public override void OnAsked() => Wanted = Math.Min(Wanted + 1, MostWanted);

    public override void OnRefused() => Wanted = Math.Max(Wanted - 1, 0);

    public override void Forget() => _unclaimed.Clear();

    public override void OnReply(in Bounds reply, bool isBusy)
    {
        if (_unclaimed.Count == MostUnclaimed)
            _unclaimed.Dequeue();
        _unclaimed.Enqueue((reply.HighAt, reply.High));
        _replyWidth = reply.High - reply.Low;
        Wanted = Math.Max(Wanted - 1, 0);
    }

    public override bool TryIssue(in Bounds interval, long askedAt, long last, out long time)
    {
        // Callers come in the order in which they asked, so a reply that is too old for this one is too old for all.
        while (_unclaimed.TryDequeue(out var reply))
        {
            if (reply.SentAt < askedAt)
                continue;
            time = Math.Max(reply.High, last + 1);
            return true;
        }

        Wanted = Math.Max(Wanted, 1);
        time = 0;
        return false;
    }

    public override long CommitWait(long width) => Bounds.Longest(_replyWidth);
}
