using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>What a feed says of one key. A deletion has no value, and nor has an expiry.</summary>
internal readonly record struct Change(string Key, string? Value, long ExpiresAt = Expiry.NoTime, bool IsExpiry = false)
{
    public override string ToString() => IsExpiry ? $"{Key} expired" : $"{Key}={Step.Show(Value, ExpiresAt)}";
}

/// <summary>All that one consumer has been given by one feed.</summary>
/// <param name="reader">Stands for the consumer, as a witness of the commits.</param>
/// <param name="to">If empty, the end of the key space.</param>
/// <param name="start">The timestamp after which it begins.</param>
internal sealed class FeedHistory(History history, Attempt reader, string from, string to, Timestamp start)
{
    private readonly Dictionary<Timestamp, (Change[] Changes, long SeenAt)> _transactions = [];
    private readonly Timestamp _start = start;

    /// <summary>It is meant to have had everything up to here.</summary>
    public Timestamp Cursor { get; private set; } = start;

    /// <summary>Takes a transaction or, with no changes, a mark of progress.</summary>
    /// <exception cref="Violation">It is out of order.</exception>
    public void Record(Timestamp timestamp, params Change[] changes)
    {
        if (timestamp < Cursor || (timestamp == Cursor && changes.Length > 0))
            throw new Violation($"a feed has gone back to {timestamp}, with [{string.Join(' ', changes)}]: {this}");
        Cursor = timestamp;
        if (changes.Length > 0)
            _transactions[timestamp] = ([.. changes.OrderBy(change => change.Key, StringComparer.Ordinal)], history.NextMoment());
    }

    /// <summary>Holds it against what was committed, and notes that its consumer has learned of that.</summary>
    /// <exception cref="Violation">It differs from the history in its range.</exception>
    public void Check(Lineage lineage)
    {
        var committed = lineage.VersionsIn(from, to).ToLookup(version => version.Cell.Writer!.Timestamp);
        var due = committed.Select(writes => writes.Key).Where(timestamp => timestamp > _start && timestamp <= Cursor);
        foreach (var timestamp in due.Union(_transactions.Keys).Order())
        {
            var (changes, seenAt) = _transactions.GetValueOrDefault(timestamp, ([], 0));
            var writes = committed[timestamp].ToList();
            if (!changes.SequenceEqual(writes.Select(ChangeOf)))
            {
                throw new Violation($"a feed differs from the history at {timestamp}: {this}"
                    + $"\n  has [{string.Join(' ', changes)}]\n  for [{string.Join(' ', writes.Select(ChangeOf))}]"
                    + $"\n  of {writes.FirstOrDefault().Cell.Writer?.ToString() ?? "no commit"}");
            }

            writes.ForEach(write => lineage.Disclose(seenAt, write.Cell.Writer!, reader));
        }
    }

    public override string ToString() => $"{reader.Name} of [{from}, {to}) from {_start} to {Cursor}";

    private static Change ChangeOf((string Key, Cell Cell) write) =>
        new(write.Key, write.Cell.Value, write.Cell.ExpiresAt, write.Cell.Writer!.Kind == CallKind.Expiry);
}
