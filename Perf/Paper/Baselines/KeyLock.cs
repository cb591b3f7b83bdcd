namespace K2Fast.Perf.Paper;

/// <summary>A request for a lock that could not be granted at once. It ends with false if its attempt must abort.</summary>
internal sealed class Wait(Participant who, KeyLock wanted, bool isExclusive) : TaskCompletionSource<bool>
{
    public Participant Who => who;

    public KeyLock Lock => wanted;

    public bool IsExclusive => isExclusive;

    public LinkedListNode<Wait>? Place { get; set; }

    /// <summary>The waiter goes on in its own shard's turn.</summary>
    public void End(bool isGranted)
    {
        Place!.List!.Remove(Place);
        who.Attempt.Waits.Remove(this);
        who.Shard.Post(() => SetResult(isGranted));
    }
}

/// <summary>
/// One key's shared or exclusive lock, with its holder's intent. The oldest transaction waits first: since all shards agree on
/// that order, it spares most of the deadlocks that the order of arrival would bring.
/// </summary>
/// <param name="stream">The key's handle in the index, or 0 for a participant's presence.</param>
internal sealed class KeyLock(uint stream)
{
    private readonly List<Participant> _holders = [];
    private readonly LinkedList<Wait> _queue = new();
    private bool _isExclusive;

    public uint Stream => stream;

    /// <summary>Its exclusive holder.</summary>
    public Participant? Owner => _isExclusive && _holders is [var only] ? only : null;

    /// <summary>The lowest timestamp at which the owner may commit, once that is known. Readers below it need not wait.</summary>
    public Timestamp Since { get; set; } = Timestamp.MaxValue;

    /// <summary>What the owner has written to the key.</summary>
    public Write? Intent { get; set; }

    public bool IsFree => _holders.Count == 0;

    public bool IsWanted => _queue.Count > 0;

    /// <summary>Grants the lock and returns null, or returns the request as it waits.</summary>
    public Wait? Request(Participant who, bool isExclusive)
    {
        var holds = _holders.Contains(who);
        if (holds && (_isExclusive || !isExclusive))
            return null;

        // An upgrade goes first, since everybody else is waiting for its holder anyway.
        var ahead = holds ? null : _queue.Last;
        while (ahead is not null && ahead.Value.Who.Attempt.Birth > who.Attempt.Birth && !_holders.Contains(ahead.Value.Who))
            ahead = ahead.Previous;
        if (ahead is null && Admits(who, isExclusive))
        {
            Grant(who, isExclusive);
            return null;
        }

        var wait = new Wait(who, this, isExclusive);
        wait.Place = ahead is null ? _queue.AddFirst(wait) : _queue.AddAfter(ahead, wait);
        who.Attempt.Waits.Add(wait);
        return wait;
    }

    public void Release(Participant who)
    {
        _holders.Remove(who);
        (Since, Intent) = (Timestamp.MaxValue, null);
        GrantNext();
    }

    public void Refuse(Wait wait)
    {
        wait.End(isGranted: false);
        GrantNext();
    }

    /// <summary>Those that a request waits for. An exclusive request ahead of it stands for all that lies beyond.</summary>
    public IEnumerable<Attempt> BlockersOf(Wait wait)
    {
        for (var ahead = wait.Place!.Previous; ahead is not null; ahead = ahead.Previous)
        {
            if (wait.IsExclusive || ahead.Value.IsExclusive)
                yield return ahead.Value.Who.Attempt;
            if (ahead.Value.IsExclusive)
                yield break;
        }

        foreach (var holder in _holders)
        {
            if (holder != wait.Who && (wait.IsExclusive || _isExclusive))
                yield return holder.Attempt;
        }
    }

    private bool Admits(Participant who, bool isExclusive) =>
        IsFree || (isExclusive ? _holders is [var only] && only == who : !_isExclusive);

    private void Grant(Participant who, bool isExclusive)
    {
        if (!_holders.Contains(who))
        {
            _holders.Add(who);
            who.Locks.Add(this);
        }

        _isExclusive = isExclusive;
    }

    private void GrantNext()
    {
        while (_queue.First?.Value is { } next && Admits(next.Who, next.IsExclusive))
        {
            Grant(next.Who, next.IsExclusive);
            next.End(isGranted: true);
        }
    }
}
