using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class WaitTests : SharedNodeFixture
{
    private string Key => $"{Prefix}key";

    [Test]
    public async Task A_wait_ends_with_a_change_in_its_range_whether_that_came_before_or_after_the_call()
    {
        var start = await Db.PutAsync(Key, "1");
        var (early, range) = (Db.WaitForChangeAsync(KeyRange.Only(Key), start, Patience), Db.WaitForChangeAsync(Range, start));
        await Db.PutAsync($"{Key}\0", "beside it");
        await range.WaitAsync(Patience);
        Assert.That(early.IsCompleted, Is.False);

        await Db.DeleteAsync(Key);

        await early;
        await Db.WaitForChangeAsync(KeyRange.Only(Key), start, Patience);
    }

    [Test]
    public async Task A_wait_ends_with_an_expiry_which_the_next_read_sees()
    {
        var put = await Db.PutAsync(Key, "1", 4 * Moment);

        await Db.WaitForChangeAsync(KeyRange.Only(Key), put, Patience);

        Assert.That(await Db.GetAsync(Key), Is.Null);
    }

    [Test]
    public async Task A_wait_with_no_timestamp_ignores_the_past()
    {
        await Db.PutAsync(Key, "0");

        var wait = Db.WaitForChangeAsync(Range, Patience);
        await Task.Delay(Moment);
        Assert.That(wait.IsCompleted, Is.False);
        while (!wait.IsCompleted)
            await Db.IncrementAsync(Key, 1);

        await wait;
    }

    [Test]
    public async Task A_wait_goes_on_across_a_restart()
    {
        using var node = new TestNode();
        await using var db = await K2Client.ConnectAsync(node.Address);
        var wait = db.WaitForChangeAsync(Range, await db.PutAsync(Key, "1"), Patience);

        node.Restart();
        await db.PutAsync(Key, "2");

        await wait;
    }

    [Test]
    public async Task Ten_thousand_waits_leave_other_calls_alone_and_each_hears_of_its_key()
    {
        var keys = Enumerable.Range(0, 10_000).Select(number => $"{Prefix}{number}").ToList();
        var start = await Db.PutAsync(Key, "1");
        var waits = keys.ConvertAll(key => Db.WaitForChangeAsync(KeyRange.Only(key), start, Patience));

        await Task.WhenAll(keys.Select(key => Db.GetAsync(key).AsTask()));
        Assert.That(waits.Count(wait => wait.IsCompleted), Is.Zero);
        await Db.ExecuteAsync(keys.Aggregate(new Batch(), (batch, key) => batch.Put(key, "")));

        await Task.WhenAll(waits);
    }

    [Test]
    public async Task Disposing_the_client_ends_its_waits_and_feeds()
    {
        var db = await K2Client.ConnectAsync(Node.Address);
        var wait = db.WaitForChangeAsync(Range, await db.PutAsync(Key, "1"), Patience);
        var feed = db.WatchAsync(Range, null, Patience).CountAsync().AsTask();

        await db.DisposeAsync();

        Assert.ThrowsAsync<ObjectDisposedException>(() => wait);
        Assert.ThrowsAsync<ObjectDisposedException>(() => feed);
    }

    [Test]
    public void A_bound_that_is_too_long_is_refused()
    {
        var range = new KeyRange("a", new string('b', Limits.BoundBytes + 1));

        var failure = Assert.ThrowsAsync<K2Exception>(() => Db.WaitForChangeAsync(range, Patience))!;

        Assert.That(failure.Code, Is.EqualTo(ErrorCode.TooLarge));
    }
}
