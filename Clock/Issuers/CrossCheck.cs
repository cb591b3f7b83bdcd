using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>
/// Keeps a core's interval, and decides which replies may change it: those that overlap it, and those that a majority of the
/// configured oracles agree with. So one oracle that is wrong among three moves nothing, even if it is the first to answer.
/// </summary>
internal sealed class CrossCheck(OraclePeer[] peers, IssuerSettings settings)
{
    private Bounds _bounds;
    private OracleWelcome _timescale;

    /// <summary>False until a majority has agreed, and again after <see cref="Void"/>.</summary>
    public bool HasInterval { get; private set; }

    /// <summary>Valid only while the core has an interval.</summary>
    public ref readonly Bounds Bounds => ref _bounds;

    /// <summary>The greeting of an oracle whose time it follows, once it has had an interval.</summary>
    public OracleWelcome Timescale => _timescale;

    /// <summary>The earliest end of the last interval that was given up. The core may have acted on it, so it stands.</summary>
    public long Floor { get; private set; }

    public long Alarms { get; private set; }

    public ClockAlarm LastAlarm { get; private set; }

    /// <summary>Whether the reply was used.</summary>
    public bool Admit(OraclePeer peer, in Bounds reply, long elapsed)
    {
        peer.Sample = reply;
        var isForeign = HasInterval && !peer.Welcome.SharesTimeWith(_timescale);
        var distance = HasInterval ? reply.DistanceFrom(_bounds, elapsed) : 0;
        if (HasInterval && !isForeign && distance == 0)
        {
            _bounds = _bounds.NarrowedBy(reply, elapsed);
            peer.Trust(reply.WidthAt(elapsed));
            return true;
        }

        if (CountWitnesses(peer, reply, elapsed) > peers.Length / 2)
        {
            if (HasInterval)
                Raise(new ClockAlarm(AlarmKind.Overruled, peer.Index, distance));
            Adopt(peer, reply, elapsed);
            return true;
        }

        if (HasInterval)
        {
            peer.Distrust(isForeign ? OracleState.Foreign : OracleState.Disagrees);
            Raise(new ClockAlarm(isForeign ? AlarmKind.Foreign : AlarmKind.Disagreement, peer.Index, distance));
        }
        else
        {
            peer.Distrust(OracleState.Unconfirmed);
            CompareWithOthers(peer, reply, elapsed);
        }

        // This oracle may be right, and the interval wrong. The oracles that vouched for the interval are asked again.
        foreach (var other in peers)
            other.IsSummoned |= other.IsGood;
        return false;
    }

    /// <summary>Gives up the interval, and all that was measured on the same count.</summary>
    public void Void(long elapsed)
    {
        RaiseFloor(elapsed);
        HasInterval = false;
        foreach (var peer in peers)
            peer.Abandon(OracleState.Unasked);
    }

    private void Adopt(OraclePeer peer, in Bounds reply, long elapsed)
    {
        RaiseFloor(elapsed);
        (_bounds, _timescale, HasInterval) = (reply, peer.Welcome, true);
        foreach (var other in peers)
        {
            if (IsWitness(other, peer, reply, elapsed))
                other.Trust(other.Sample.GetValueOrDefault().WidthAt(elapsed));
            else if (other.Sample is not null)
                other.Distrust(OracleState.Unconfirmed);
        }
    }

    private void RaiseFloor(long elapsed)
    {
        if (HasInterval)
            Floor = Math.Max(Floor, _bounds.EarliestAt(elapsed));
    }

    private int CountWitnesses(OraclePeer peer, in Bounds reply, long elapsed)
    {
        var count = 0;
        foreach (var other in peers)
            count += IsWitness(other, peer, reply, elapsed) ? 1 : 0;
        return count;
    }

    private bool IsWitness(OraclePeer other, OraclePeer peer, in Bounds reply, long elapsed) =>
        RecentSample(other, elapsed) is { } sample
        && other.Welcome.SharesTimeWith(peer.Welcome)
        && reply.DistanceFrom(sample, elapsed) == 0;

    /// <summary>An old answer says little of what its oracle believes now.</summary>
    private Bounds? RecentSample(OraclePeer peer, long elapsed) =>
        elapsed - peer.Sample?.LowAt <= 2 * settings.ReplyTimeout ? peer.Sample : null;

    private void CompareWithOthers(OraclePeer peer, in Bounds reply, long elapsed)
    {
        foreach (var other in peers)
        {
            if (RecentSample(other, elapsed) is not { } sample || IsWitness(other, peer, reply, elapsed))
                continue;
            var kind = other.Welcome.SharesTimeWith(peer.Welcome) ? AlarmKind.Disagreement : AlarmKind.Foreign;
            Raise(new ClockAlarm(kind, peer.Index, reply.DistanceFrom(sample, elapsed)));
        }
    }

    private void Raise(ClockAlarm alarm)
    {
        Alarms++;
        LastAlarm = alarm;
    }
}
