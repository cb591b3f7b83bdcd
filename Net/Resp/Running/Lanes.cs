using System.Security.Cryptography;
using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>
/// Names one core's commits. A connection has one commit in flight at most, so it keeps one lane. The next connection takes that
/// lane over, so that recorders have few to remember.
/// </summary>
internal sealed class Lanes
{
    private readonly ulong _client = BitConverter.ToUInt64(RandomNumberGenerator.GetBytes(sizeof(ulong)));
    private readonly Stack<CommitName> _free = new();
    private uint _count;

    /// <param name="last">The connection's last name, or the default if it has had none.</param>
    public CommitName Next(CommitName last, long timeOfDay)
    {
        if ((last.Sequence == 0 && !_free.TryPop(out last)) || last.Sequence == uint.MaxValue)
            last = new CommitName(_client, _count++, Sequence: 0, NamedAt: 0);
        return last with { Sequence = last.Sequence + 1, NamedAt = timeOfDay };
    }

    public void GiveBack(in CommitName last)
    {
        if (last.Sequence != 0)
            _free.Push(last);
    }
}
