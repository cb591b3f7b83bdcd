namespace K2Fast.Engine;

/// <summary>
/// Commits that every participant has finalized, but in a later epoch. A replica that is still in between holds their intents and
/// asks about them, and must not be told that they never committed.
/// </summary>
internal sealed class PastCommits
{
    private readonly Dictionary<Timestamp, long> _epochs = [];
    private readonly Queue<(Timestamp Transaction, long FinalizedIn)> _byAge = new();

    public int Count => _epochs.Count;

    public IEnumerable<PastCommitRecord> All =>
        _byAge.Select(past => new PastCommitRecord(past.Transaction, _epochs[past.Transaction], past.FinalizedIn));

    /// <summary>Most are finalized in the epoch that they commit in, so that no view finds them in between.</summary>
    public void Add(in PastCommitRecord commit)
    {
        if (commit.FinalizedIn > Math.Max(commit.Transaction.Nanoseconds, commit.Epoch)
            && _epochs.TryAdd(commit.Transaction, commit.Epoch))
            _byAge.Enqueue((commit.Transaction, commit.FinalizedIn));
    }

    public bool TryFind(Timestamp transaction, out long epoch) => _epochs.TryGetValue(transaction, out epoch);

    public void ForgetBelow(long collectionPoint)
    {
        while (_byAge.TryPeek(out var oldest) && oldest.FinalizedIn < collectionPoint)
            _epochs.Remove(_byAge.Dequeue().Transaction);
    }
}
