namespace K2Fast.Client;

/// <summary>All that one transaction changed in a feed's range. With no changes, it only marks progress.</summary>
public readonly struct FeedTransaction
{
    internal FeedTransaction(Timestamp timestamp, ChangeList changes = default, bool isSnapshot = false) =>
        (Timestamp, Changes, IsSnapshot) = (timestamp, changes, isSnapshot);

    /// <summary>
    /// Its place in the serial order, and the cursor from which to go on after it. It never goes back. A snapshot's is a cursor
    /// only once the snapshot has ended.
    /// </summary>
    public Timestamp Timestamp { get; }

    /// <summary>In key order, with each key once.</summary>
    public ChangeList Changes { get; }

    /// <summary>Whether the changes are some of the rows that were present when the feed began.</summary>
    public bool IsSnapshot { get; }
}
