using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>
/// Stops the replay of a shard that does not fit in the node's memory. Replays that run together reach the limit together. They
/// are stopped one at a time, each once the last has freed its memory, so that the rest can go on if they fit then.
/// </summary>
/// <param name="turn">Shared by the node's replays. The one that is being stopped holds it.</param>
/// <param name="mayOverdraw">
/// For a shard that this node was the last to serve. A node that was full must get those back, or nobody could delete keys.
/// </param>
internal sealed class ReplayLimit(MemoryBudget budget, SemaphoreSlim turn, bool mayOverdraw)
{
    private bool _hasTurn;

    /// <summary>The memory that was free for it, if it was stopped. The shard needs more than that.</summary>
    public long? StoppedWith { get; private set; }

    /// <summary>
    /// Deletes may have taken a node almost to its ceiling, so its own shards may go that far. Others stop short of the limit,
    /// so that a replay in vain makes no client's write fail.
    /// </summary>
    private long Mark => mayOverdraw ? budget.Ceiling : budget.Limit - (budget.Limit / 32);

    /// <summary>Before each record.</summary>
    /// <exception cref="OperationCanceledException">The shard does not fit.</exception>
    public void Check()
    {
        if (budget.Stored >= Mark && (_hasTurn || TryTakeTurn()))
            throw new OperationCanceledException();
    }

    /// <summary>Once the replay has ended and, if it failed, has freed its memory.</summary>
    public void End()
    {
        if (!_hasTurn)
            return;
        StoppedWith = budget.Limit - budget.Stored;
        turn.Release();
    }

    /// <summary>Waits for any replay that is being stopped. False if that has freed enough for this one to go on.</summary>
    private bool TryTakeTurn()
    {
        turn.Wait();
        _hasTurn = budget.Stored >= Mark;
        if (!_hasTurn)
            turn.Release();
        return _hasTurn;
    }
}
