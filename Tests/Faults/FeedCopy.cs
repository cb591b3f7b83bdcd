using System.Globalization;
using K2Fast.Client;

namespace K2Fast.Tests.Faults;

/// <summary>A copy of what a <see cref="Churn"/> writes, kept by a feed, and checked after each transaction.</summary>
internal sealed class FeedCopy
{
    private readonly SortedDictionary<Bytes, StoredRow> _rows = [];
    private Timestamp _cursor;

    public static string Describe(IEnumerable<StoredRow> rows) =>
        string.Join(' ', rows.Select(row => $"{row.Key}={row.Value}@{row.ExpiresAt}"));

    /// <summary>Follows the feed up to the churn's last key, and describes the copy.</summary>
    /// <param name="onProgress">Is awaited after the snapshot, and after each transaction.</param>
    public async Task<string> FollowAsync(K2Client db, Func<Task> onProgress)
    {
        await foreach (var transaction in db.WatchWithSnapshotAsync(Churn.Range))
        {
            Apply(transaction);
            if (transaction.IsSnapshot)
                continue;
            await onProgress();
            if (_rows.ContainsKey(Churn.LastKey))
                break;
        }

        return Describe(_rows.Values);
    }

    private static bool IsUnder(string prefix, Bytes key) => key.ToString().StartsWith(prefix, StringComparison.Ordinal);

    private static long Number(Bytes value) => value.Length == 0 ? 0 : long.Parse(value.Span, CultureInfo.InvariantCulture);

    private void Apply(FeedTransaction transaction)
    {
        var (at, isWrite) = (transaction.Timestamp, transaction is { IsSnapshot: false, Changes.Count: > 0 });
        Assert.That(at, isWrite ? Is.GreaterThan(_cursor) : Is.AtLeast(_cursor));
        _cursor = at;
        foreach (var change in transaction.Changes)
        {
            var before = _rows.GetValueOrDefault(change.Key);
            if (isWrite && IsUnder(Churn.Counts, change.Key))
                Assert.That(Number(change.Value!.Value), Is.EqualTo(Number(before.Value) + 1), $"{change.Key} at {at}");
            if (change.IsExpiry)
                Assert.That(before.ExpiresAt, Is.EqualTo(at.Nanoseconds), $"{change.Key} at {at}");

            if (change.Value is { } value)
                _rows[change.Key] = new StoredRow(change.Key, value, change.ExpiryTime);
            else
                _rows.Remove(change.Key);
        }

        if (transaction.IsSnapshot)
            return;
        Assert.That(_rows.Values.Where(row => IsUnder(Churn.Accounts, row.Key)).Sum(row => Number(row.Value)), Is.Zero, $"{at}");
        Assert.That(_rows.Values.Where(row => row.ExpiresAt <= at.Nanoseconds), Is.Empty, $"{at}");
    }
}
