namespace K2Fast.Client;

/// <summary>
/// Names commits. A name is a lane and a sequence number, and a lane carries one commit at a time, so a recorder need remember
/// only each lane's latest. The lane freed last is used first, which keeps the lanes few.
/// </summary>
internal sealed class Lanes(ulong client)
{
    private readonly Lock _lock = new();
    private readonly Stack<(uint Lane, uint Sequence)> _free = new();
    private uint _count;

    public CommitName Take(long serverTime)
    {
        lock (_lock)
        {
            var (lane, sequence) = _free.TryPop(out var last) ? last : (_count++, 0);
            return new CommitName(client, lane, sequence + 1, serverTime);
        }
    }

    public void GiveBack(in CommitName name)
    {
        // A lane that has run out of sequences is retired.
        if (name.Sequence == uint.MaxValue)
            return;
        lock (_lock)
            _free.Push((name.Lane, name.Sequence));
    }
}
