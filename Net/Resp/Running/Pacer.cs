using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Paces the attempts at one piece of work, and ends them at its deadline.</summary>
internal sealed class Pacer(RespProtocol protocol, IRespLink link)
{
    private const long Patience = 30 * Duration.Second, LongestPause = 200 * Duration.Millisecond;

    private long _deadline;
    private long _pause;
    private long _pausedUntil;

    public bool IsPaused => _pause > 0 && protocol.Node.Now < _pausedUntil;

    public bool IsOverdue => protocol.Node.Now >= _deadline;

    /// <summary>How long the next request may wait for shards.</summary>
    public uint TimeoutMs => (uint)Math.Max(1, (_deadline - protocol.Node.Now) / Duration.Millisecond);

    public void Restart() => (_deadline, _pause) = (protocol.Node.Now + Patience, 0);

    /// <summary>Has the session woken when the next attempt may start. False if there is to be none.</summary>
    public bool TryPause()
    {
        _pause = Math.Clamp(2 * _pause, Duration.Millisecond, LongestPause);
        var end = protocol.Node.Now + _pause;
        if (end >= _deadline)
            return false;
        protocol.Alarms.Set(link, _pausedUntil = end);
        return true;
    }
}
