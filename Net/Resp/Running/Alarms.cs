using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>Wakes one core's sessions when their pauses and timeouts end. Each has one alarm at most.</summary>
internal sealed class Alarms(RespNode node)
{
    /// <summary>Finding the due ones takes a look at all, so it is not done more often than this.</summary>
    private const long Grain = 2 * Duration.Millisecond;

    private readonly Dictionary<IRespLink, long> _dueAt = [];
    private long _next = Duration.Never;

    /// <summary>Nanoseconds until <see cref="Poll"/> is next needed.</summary>
    public long TimeToDeadline => _dueAt.Count == 0 ? Duration.Never : _next - node.Now;

    public void Set(IRespLink link, long dueAt)
    {
        _next = _dueAt.Count == 0 ? dueAt : Math.Min(_next, dueAt);
        _dueAt[link] = dueAt;
    }

    public void Cancel(IRespLink link) => _dueAt.Remove(link);

    public void Poll()
    {
        if (_dueAt.Count == 0 || (node.Now is var now && now < _next))
            return;

        _next = Duration.Never;
        foreach (var (link, dueAt) in _dueAt)
        {
            if (dueAt > now)
                _next = Math.Min(_next, Math.Max(dueAt, now + Grain));
            else if (_dueAt.Remove(link))
                link.Wake();
        }
    }
}
