using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class TransactionTests : ClientFixture
{
    [Test]
    public async Task A_transaction_sees_its_own_writes_and_others_see_them_after_its_commit()
    {
        await using var before = await Db.BeginReadAsync();
        await using var tx = await Db.BeginAsync();
        tx.Put("a", "1");
        Assert.That(await tx.AddAsync("a", 2), Is.EqualTo(3));
        Assert.That($"{await tx.GetForUpdateAsync("a")}", Is.EqualTo("3"));

        var committed = await tx.CommitAsync();

        Assert.That(committed, Is.EqualTo(tx.Timestamp).And.GreaterThan(before.Timestamp));
        Assert.That(await before.GetAsync("a"), Is.Null);
        Assert.That(await TextAsync("a"), Is.EqualTo("3"));
        Assert.Throws<InvalidOperationException>(() => tx.Put("a", "late"));
    }

    [Test]
    public async Task A_transfer_is_written_and_read_back_as_text()
    {
        await Db.PutAsync("user/ada/balance", "100");
        await Db.RunAsync(async tx =>
        {
            Assert.That($"{await tx.GetAsync("user/ada/balance")}", Is.EqualTo("100"));
            tx.Put("user/ada/balance", "70");
            tx.Put("user/bob/balance", "30");
        }, CancellationToken.None);

        var lines = new List<string>();
        await using var snapshot = await Db.BeginReadAsync(ReadOptions.Latest, CancellationToken.None);
        await foreach (var (key, value) in snapshot.ScanAsync(KeyRange.Prefix("user/")))
            lines.Add($"{key} = {value}");

        Assert.That(lines, Is.EqualTo(["user/ada/balance = 70", "user/bob/balance = 30"]));
    }

    [Test]
    public async Task Overlapping_calls_take_effect_in_the_order_they_were_made()
    {
        await using var tx = await Db.BeginAsync();
        var absent = tx.GetAsync("k").AsTask();
        var one = tx.AddAsync("k", 1).AsTask();
        var stillOne = tx.GetAsync("k").AsTask();
        tx.Put("k", "10");
        var eleven = tx.AddAsync("k", 1).AsTask();

        await tx.CommitAsync();

        Assert.That((Number(await absent), await one, Number(await stillOne), await eleven), Is.EqualTo((0L, 1L, 1L, 11L)));
    }

    [Test]
    public async Task Disposing_or_throwing_rolls_back()
    {
        await using (var tx = await Db.BeginAsync())
        {
            tx.Put("disposed", "v");
            await tx.FlushAsync();
        }

        Assert.ThrowsAsync<TimeoutException>(() => Db.RunAsync(async tx =>
        {
            await tx.AddAsync("thrown", 1);
            throw new TimeoutException();
        }));

        Assert.That(await Db.GetManyAsync(["disposed", "thrown"]), Is.All.Null);
    }

    [Test]
    public async Task A_failure_that_is_swallowed_still_ends_the_transaction()
    {
        AssertFails(ErrorCode.Invalid, () => WriteAsync(tx =>
        {
            tx.Put("half", "done");
            Assert.Throws<K2Exception>(() => tx.Put("", "v"));
        }));

        await using var early = await Db.BeginAsync();
        await Db.GetAsync("k");
        early.Put("half", "done");
        early.Put("k", "v");
        AssertFails(ErrorCode.Conflict, async () => await early.FlushAsync());
        AssertFails(ErrorCode.Conflict, async () => await early.GetAsync("other"));
        AssertFails(ErrorCode.Conflict, async () => await early.CommitAsync());
        Assert.That(await Db.GetAsync("half"), Is.Null);
    }

    [Test]
    public async Task Snapshots_see_their_own_moment()
    {
        var old = await Db.PutAsync("k", "old");
        await using var pinned = await Db.BeginReadAsync(ReadOptions.Pinned);
        await Db.PutAsync("k", "new");
        await using var asOf = await Db.BeginReadAsync(ReadOptions.AsOf(old));

        Assert.That(($"{await asOf.GetAsync("k")}", asOf.Timestamp), Is.EqualTo(("old", old)));
        Assert.That($"{await pinned.GetAsync("k")}", Is.EqualTo("old"));
        Assert.That(await Db.ReadAsync(async tx => $"{await tx.GetAsync("k")}"), Is.EqualTo("new"));
        Assert.That(await WriteAsync(_ => { }), Is.GreaterThan(pinned.Timestamp));
        AssertFails(ErrorCode.Expired, async () => await Db.BeginReadAsync(ReadOptions.AsOf(new Timestamp(1, 0))));
    }

    [Test]
    public async Task A_transaction_may_hold_more_than_any_request()
    {
        var keys = Enumerable.Range(0, (2 * Limits.OperationsPerRequest) + 1).Select(n => (Bytes)Numbered("", n)).ToArray();
        await WriteAsync(tx =>
        {
            foreach (var key in keys)
                tx.Put(key, key);
            for (var n = 0; n < 10; n++)
                tx.Put(Numbered("large", n), new byte[Limits.ValueBytes]);
        });

        Assert.That((await Db.GetManyAsync(keys)).SequenceEqual(keys.Cast<Bytes?>()));
        Assert.That(await Db.ScanAsync(KeyRange.All).CountAsync(), Is.EqualTo(keys.Length + 10));
        await Db.DeleteRangeAsync(KeyRange.All);
        Assert.That(await Db.ScanAsync(KeyRange.All).CountAsync(), Is.Zero);
    }

    [Test]
    public async Task A_transaction_past_its_size_writes_nothing([Values] bool flushes)
    {
        var value = new byte[Limits.ValueBytes];
        AssertFails(ErrorCode.TooLarge, () => Db.RunAsync(async tx =>
        {
            for (var n = 0; n < 65; n++)
            {
                tx.Put(Numbered("k", n), value);
                if (flushes)
                    await tx.FlushAsync();
            }
        }));

        Assert.That(await Db.ScanAsync(KeyRange.All).CountAsync(), Is.Zero);
    }

    [Test]
    public async Task Many_callers_increment_one_key_beside_readers()
    {
        var writers = Task.WhenAll(Enumerable.Range(0, 64).Select(async _ =>
        {
            for (var round = 0; round < 5; round++)
                await Db.RunAsync(async tx => tx.Put("hot", Numbered("", Number(await tx.GetAsync("hot")) + 1)));
        }));
        var readers = Enumerable.Range(0, 4).Select(async _ =>
        {
            for (long last = 0, seen; !writers.IsCompleted; last = seen)
                Assert.That(seen = Number(await Db.GetAsync("hot")), Is.GreaterThanOrEqualTo(last));
        });

        await Task.WhenAll([writers, .. readers]);

        Assert.That(Number(await Db.GetAsync("hot")), Is.EqualTo(64 * 5));
    }

    [TestCase(1)]
    [TestCase(3000)]
    public async Task A_retry_cannot_conflict_on_what_it_tried_before(int keys)
    {
        var attempts = 0;
        var scans = new List<Task>();
        await Db.RunAsync(async tx =>
        {
            await tx.GetAsync("begin");
            scans.Add(Db.ScanAsync(KeyRange.Prefix("k")).CountAsync().AsTask());
            if (++attempts == 1)
                await scans[0];
            for (var n = 0; n < keys; n++)
                tx.Put(Numbered("k", n), "v");
        });

        await Task.WhenAll(scans);
        Assert.That(attempts, Is.EqualTo(2));
    }

    [Test]
    public async Task An_ever_larger_key_is_inserted_into_a_range_that_others_scan_without_pause()
    {
        var attempts = 0;
        var insert = Db.RunAsync(async tx =>
        {
            for (var read = 0; read < 20; read++)
                await tx.GetAsync("elsewhere");
            tx.Put(Numbered("log/", ++attempts * 997), "v");
        });
        var scanners = Enumerable.Range(0, 4).Select(async _ =>
        {
            while (!insert.IsCompleted)
                await Db.ScanAsync(KeyRange.Prefix("log/")).CountAsync();
        });

        await Task.WhenAll([insert, .. scanners]);

        Assert.That(await Db.ScanAsync(KeyRange.Prefix("log/")).CountAsync(), Is.EqualTo(1));
        Assert.That(attempts, Is.LessThanOrEqualTo(8));
    }
}
