using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class FeedTests : SharedNodeFixture
{
    [Test]
    public async Task A_feed_begins_with_progress_and_then_has_each_transaction_whole_and_sorted()
    {
        await Db.PutAsync($"{Prefix}n", "5");
        await using var feed = Db.WatchAsync(Range, null, Patience).GetAsyncEnumerator();
        Assert.That(await feed.MoveNextAsync() && feed.Current is { Changes.Count: 0, IsSnapshot: false });

        var first = await Db.ExecuteAsync(
            new Batch().Put($"{Prefix}z", "").Increment($"{Prefix}n", 2).Put("outside", "x").Put($"{Prefix}a", "1", Moment));
        var expiry = Expiry.TimestampOf(first.Timestamp.Nanoseconds + (long)Moment.TotalNanoseconds);
        await UntilAbsentAsync($"{Prefix}a");
        var second = await Db.DeleteRangeAsync(Range);

        var written = await NextChangesAsync(feed);
        Assert.That(Describe(written), Is.EqualTo($"{first.Timestamp}: a=1 n=7 z="));
        Assert.That(Describe(await NextChangesAsync(feed)), Is.EqualTo($"{expiry}: a expired"));
        Assert.That(Describe(await NextChangesAsync(feed)), Is.EqualTo($"{second}: n deleted z deleted"));
        Assert.That(
            written.Changes.Select(change => change.ExpiresAt),
            Is.EqualTo((DateTimeOffset?[])[DateTimeOffset.UnixEpoch.AddTicks(expiry.Nanoseconds / 100), null, null]));
    }

    [Test]
    public async Task A_feed_starts_just_after_its_timestamp()
    {
        var first = await Db.PutAsync($"{Prefix}k", "1");
        var second = await Db.PutAsync($"{Prefix}k", "2");

        await using var feed = Db.WatchAsync(Range, first, Patience).GetAsyncEnumerator();

        Assert.That(await feed.MoveNextAsync() ? Describe(feed.Current) : null, Is.EqualTo($"{first}: "));
        Assert.That(Describe(await NextChangesAsync(feed)), Is.EqualTo($"{second}: k=2"));
    }

    [Test]
    public async Task An_idle_feeds_cursor_moves_on()
    {
        var marks = await Db.WatchAsync(Range, null, Patience).Select(mark => mark.Timestamp).Distinct().Take(2).ToListAsync();

        Assert.That(marks, Has.Count.EqualTo(2).And.Ordered);
    }

    [Test]
    public async Task A_transaction_of_many_pages_arrives_as_one()
    {
        var keys = Enumerable.Range(0, 20_000).Select(number => $"{Prefix}{number:D5}").ToList();
        var start = await Db.PutAsync($"{Prefix}start", "");
        var large = await Db.RunAsync(tx =>
        {
            keys.ForEach(key => tx.Put(key, key.PadRight(600)));
            tx.Put($"{Prefix}largest", new byte[Limits.ValueBytes], Hour);
            return Task.CompletedTask;
        });
        var small = await Db.PutAsync($"{Prefix}end", "");

        await using var feed = Db.WatchAsync(Range, start, Patience).GetAsyncEnumerator();
        var whole = await NextChangesAsync(feed);

        Assert.That((whole.Timestamp, whole.Changes.Count), Is.EqualTo((large, keys.Count + 1)));
        Assert.That(keys.Zip(whole.Changes).All(pair => pair.Second.Value == pair.First.PadRight(600)));
        Assert.That(whole.Changes[^1].Value?.Length, Is.EqualTo(Limits.ValueBytes));
        Assert.That(Describe(await NextChangesAsync(feed)), Is.EqualTo($"{small}: end="));
    }

    [Test]
    public async Task A_snapshot_ends_with_progress_and_joins_its_feed_though_the_node_restarts_meanwhile()
    {
        var keys = Enumerable.Range(0, 3000).Select(number => $"{Prefix}{number:D4}").ToList();
        var put = await Db.ExecuteAsync(keys.Aggregate(new Batch(), (batch, key) => batch.Put(key, "old", Hour)));
        var (rows, later) = (new List<KeyChange>(), default(Timestamp));

        await using var feed = Db.WatchWithSnapshotAsync(Range, Patience).GetAsyncEnumerator();
        while (await feed.MoveNextAsync() && feed.Current.IsSnapshot)
        {
            if (rows.Count == 0)
            {
                later = await Db.PutAsync(keys[^1], "new");
                Node.Restart();
            }

            rows.AddRange(feed.Current.Changes);
        }

        var expiresAt = put.Timestamp.Nanoseconds + (long)Hour.TotalNanoseconds;
        Assert.That(rows.Select(row => row.Key.ToString()), Is.EqualTo(keys));
        Assert.That(rows.TrueForAll(row => row.Value == "old" && row.ExpiryTime == expiresAt));
        Assert.That(feed.Current.Changes, Is.Empty);
        Assert.That(feed.Current.Timestamp, Is.InRange(put.Timestamp, later));
        Assert.That(Describe(await NextChangesAsync(feed)), Is.EqualTo($"{later}: 2999=new"));
    }

    [Test]
    public async Task The_snapshot_of_an_empty_range_is_only_its_end()
    {
        var first = await Db.WatchWithSnapshotAsync(Range, Patience).FirstAsync();

        Assert.That((first.IsSnapshot, first.Changes.Count), Is.EqualTo((false, 0)));
    }

    private static async Task<FeedTransaction> NextChangesAsync(IAsyncEnumerator<FeedTransaction> feed)
    {
        while (await feed.MoveNextAsync() && feed.Current.Changes.Count == 0)
            continue;
        return feed.Current;
    }

    private string Describe(FeedTransaction transaction) => $"{transaction.Timestamp}: " + string.Join(
        ' ',
        transaction.Changes.Select(change => change.Key.ToString()[Prefix.Length..]
            + (change.Value is { } value ? $"={value}" : change.IsExpiry ? " expired" : " deleted")));
}
