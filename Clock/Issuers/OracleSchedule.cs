using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Decides which oracle to ask, and when: the best often, and the others now and then.</summary>
internal sealed class OracleSchedule(OraclePeer[] peers, IOraclePort port, IssuerSettings settings)
{
    /// <summary>The oracle in use is replaced only by one more than twice as good, so that noise causes no switch.</summary>
    private const long SwitchMargin = Duration.Millisecond;

    /// <summary>The oracle in use. Null while none is good.</summary>
    public OraclePeer? Chosen { get; private set; }

    public long Requests { get; private set; }

    /// <summary>Sends what is due, and returns when it next has work unless an answer comes before.</summary>
    /// <param name="wanted">How many requests the issuer needs on their way.</param>
    /// <param name="refresh">The longest that the oracle in use goes unasked.</param>
    public long Run(long elapsed, int wanted, long refresh)
    {
        foreach (var peer in peers)
        {
            if (peer.InFlight > 0 && elapsed - peer.WaitingSince >= settings.ReplyTimeout)
                peer.Abandon(OracleState.Silent);
        }

        Choose(elapsed);
        while (Chosen?.InFlight < Math.Min(wanted, OraclePeer.MostInFlight))
            Ask(Chosen, elapsed);

        var deadline = Duration.Never;
        foreach (var peer in peers)
        {
            if (peer.InFlight == 0 && elapsed >= DueAt(peer, refresh))
                Ask(peer, elapsed);
            deadline = Math.Min(deadline, peer.InFlight > 0 ? peer.WaitingSince + settings.ReplyTimeout : DueAt(peer, refresh));
        }

        if (Chosen is { InFlight: > 0 } && BestOther(elapsed) is { } rival)
            deadline = Math.Min(deadline, Chosen.WaitingSince + SwitchCost(rival, elapsed) + 1);
        return deadline;
    }

    /// <summary>An answer that is still on its way will be at least as wide as the wait for it.</summary>
    private static long Cost(OraclePeer peer, long elapsed) =>
        Math.Max(peer.UsualWidth, peer.InFlight > 0 ? elapsed - peer.WaitingSince : 0);

    private static long SwitchCost(OraclePeer rival, long elapsed) => (2 * Cost(rival, elapsed)) + SwitchMargin;

    private void Choose(long elapsed)
    {
        var rival = BestOther(elapsed);
        if (Chosen is not { IsGood: true } || (rival is not null && Cost(Chosen, elapsed) > SwitchCost(rival, elapsed)))
            Chosen = rival;
    }

    private OraclePeer? BestOther(long elapsed)
    {
        OraclePeer? best = null;
        foreach (var peer in peers)
        {
            if (peer != Chosen && peer.IsGood && (best is null || Cost(peer, elapsed) < Cost(best, elapsed)))
                best = peer;
        }

        return best;
    }

    private long DueAt(OraclePeer peer, long refresh)
    {
        if (peer.Health.State == OracleState.Unasked)
            return long.MinValue;
        if (peer.IsSummoned)
            return peer.AskedAt + settings.RetryInterval;
        if (peer.IsGood)
            return peer.AskedAt + (peer == Chosen ? refresh : settings.CheckInterval);

        // With no oracle in use, the backoff stays short enough for their answers to count towards one majority.
        var longest = Chosen is null ? settings.ReplyTimeout : settings.CheckInterval;
        return peer.AskedAt + Math.Min(settings.RetryInterval << (peer.Failures - 1), longest);
    }

    private void Ask(OraclePeer peer, long elapsed)
    {
        Requests++;
        port.Ask(peer.Index, peer.Ask(elapsed));
    }
}
