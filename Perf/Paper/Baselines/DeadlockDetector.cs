namespace K2Fast.Perf.Paper;

/// <summary>
/// Breaks each cycle of waits as it forms, by aborting its youngest transaction. It sees all shards at once, and takes no time
/// and no messages. No real detector does as well, and unlike wound-wait it never aborts without need.
/// </summary>
internal sealed class DeadlockDetector
{
    private readonly HashSet<Attempt> _visited = [];

    public long Deadlocks { get; private set; }

    /// <summary>Call it when an attempt has queued for a lock, or has got ahead of a queue.</summary>
    public void Check(Attempt attempt)
    {
        while (attempt.Waits.Count > 0)
        {
            _visited.Clear();
            if (YoungestOnWay(attempt, attempt) is not { } victim)
                return;

            Deadlocks++;
            victim.IsDoomed = true;
            while (victim.Waits is [.., var wait])
                wait.Lock.Refuse(wait);
        }
    }

    /// <summary>Null if no chain of waits leads there.</summary>
    private Attempt? YoungestOnWay(Attempt from, Attempt to)
    {
        foreach (var wait in from.Waits)
        {
            foreach (var blocker in wait.Lock.BlockersOf(wait))
            {
                if (blocker == to)
                    return from;
                if (blocker.Waits.Count > 0 && _visited.Add(blocker) && YoungestOnWay(blocker, to) is { } further)
                    return further.Birth > from.Birth ? further : from;
            }
        }

        return null;
    }
}
