namespace K2Fast.Client;

/// <summary>Callers that wait their turn for something, oldest first. Its owner's lock guards it.</summary>
internal sealed class WaitList(ITransport transport)
{
    private readonly Queue<(Waiter Waiter, long Deadline)> _waiting = new();

    public bool IsEmpty => _waiting.Count == 0;

    public Waiter Join(long deadline = Duration.Never)
    {
        var waiter = new Waiter(transport);
        _waiting.Enqueue((waiter, deadline));
        return waiter;
    }

    /// <summary>Wakes up to <paramref name="count"/> callers, and returns whether there were any.</summary>
    public bool Wake(int count = int.MaxValue)
    {
        var woken = 0;
        while (woken < count && _waiting.TryDequeue(out var next))
            woken += next.Waiter.Wake() ? 1 : 0;
        return woken > 0;
    }

    public void WakeOverdue(long now)
    {
        for (var left = _waiting.Count; left > 0; left--)
        {
            var next = _waiting.Dequeue();
            if (next.Deadline <= now)
                next.Waiter.Wake();
            else if (!next.Waiter.Task.IsCompleted)
                _waiting.Enqueue(next);
        }
    }
}
