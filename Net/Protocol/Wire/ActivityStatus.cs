namespace K2Fast.Protocol;

/// <summary>What a node's clients have been doing. The counts are since it started, except those of keys.</summary>
/// <param name="Transactions">All that have begun, reads too.</param>
/// <param name="Errors">The failures that transactions were told of, by code.</param>
/// <param name="MostUsedKeys">Lately, and only those that the asker may read; likewise the next.</param>
/// <param name="Feeds">The <see cref="MostFeeds"/> that lag most, worst first. Null from a server that has no feeds.</param>
internal sealed record ActivityStatus(
    long Transactions,
    IReadOnlyDictionary<string, long> Errors,
    IReadOnlyList<LatencyBucket> CommitLatency,
    IReadOnlyList<HotKey> MostUsedKeys,
    IReadOnlyList<HotKey> MostConflictedKeys,
    IReadOnlyList<TransactionStatus> OldestTransactions,
    int OpenWaits = 0,
    int OpenFeeds = 0,
    IReadOnlyList<FeedStatus>? Feeds = null)
{
    public const int MostFeeds = 32;
}

/// <summary>The durations above the last bucket's bound, and up to its own.</summary>
/// <param name="UpToUs">Null for no bound.</param>
internal sealed record LatencyBucket(int? UpToUs, long Count, double TotalUs)
{
    /// <summary>The mean of the bucket in which that share of all durations is reached. Null if there are none.</summary>
    public static double? QuantileUs(IReadOnlyList<LatencyBucket> buckets, double share)
    {
        var left = share * buckets.Sum(bucket => bucket.Count);
        return buckets.FirstOrDefault(bucket => bucket.Count > 0 && (left -= bucket.Count) <= 0) is { } found
            ? found.TotalUs / found.Count
            : null;
    }
}

/// <param name="Key">As <see cref="KeyText"/> quotes it. A long one has lost its middle, and ends in a hash.</param>
/// <param name="Count">An estimate.</param>
internal sealed record HotKey(string Key, long Count);

/// <param name="Ts">Null until it has a timestamp.</param>
/// <param name="HoldsKeys">It has writes or claims that others would wait for.</param>
/// <param name="Client">Its client's address, if the asker is an admin.</param>
/// <param name="HeldKey">One of the keys that it holds, if the asker may read it.</param>
internal sealed record TransactionStatus(
    int Core, string? Ts, double AgeMs, string Kind, string WaitsFor, long WrittenBytes, bool HoldsKeys,
    string? Client = null, string? HeldKey = null);
