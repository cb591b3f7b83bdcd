using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class ExpiryTests : SharedNodeFixture
{
    private string Key => $"{Prefix}key";

    [Test]
    public async Task An_expired_key_is_absent_to_every_kind_of_read()
    {
        await Db.ExecuteAsync(new Batch().Put(Key, "brief", Moment).Put($"{Prefix}other", "lasting", Hour));
        await UntilAbsentAsync(Key);

        foreach (var options in (ReadOptions[])[ReadOptions.Latest, ReadOptions.Replica])
            Assert.That(await SeenAsync(options), Is.EqualTo("absent; lasting; lasting; 1 keys; 1 counted"));
        Assert.That(await Db.GetTimeToLiveAsync(Key), Is.EqualTo((false, (TimeSpan?)null)));
        Assert.That(await Db.RunAsync(tx => tx.GetForUpdateAsync(Key).AsTask()), Is.Null);
        Assert.That((await Db.ExecuteAsync(new Batch().IfAbsent(Key).IfNotEqual(Key, "brief"))).Succeeded, Is.True);
        Assert.That((await Db.ExecuteAsync(new Batch().IfPresent(Key))).Succeeded, Is.False);
        Assert.That((await Db.ExecuteAsync(new Batch().IfEqual(Key, "brief"))).Succeeded, Is.False);
        Assert.That(await Db.ExpireAsync(Key, Hour), Is.False);
        Assert.That(await Db.RunAsync(tx => tx.ExpireAsync(Key, null).AsTask()), Is.False);
        Assert.That(await Db.GetAsync(Key), Is.Null);
    }

    [Test]
    public async Task A_read_of_the_past_sees_a_key_up_to_the_nanosecond_of_its_expiry()
    {
        var put = await Db.PutAsync(Key, "brief", Moment);
        var expiry = Expiry.TimestampOf(put.Nanoseconds + (long)Moment.TotalNanoseconds);
        await UntilAbsentAsync(Key);

        Assert.That(await Db.GetTimeToLiveAsync(Key, ReadOptions.AsOf(put)), Is.EqualTo((true, (TimeSpan?)Moment)));
        Assert.That(
            await Db.GetTimeToLiveAsync(Key, ReadOptions.AsOf(expiry.Predecessor)), Is.EqualTo((true, (TimeSpan?)new(ticks: 1))));
        Assert.That(await SeenAsync(ReadOptions.AsOf(expiry.Predecessor)), Is.EqualTo("brief; brief; brief; 1 keys; 1 counted"));
        Assert.That(await SeenAsync(ReadOptions.AsOf(expiry)), Is.EqualTo("absent; ; ; 0 keys; 0 counted"));
    }

    [Test]
    public async Task Expire_changes_only_the_time_and_a_plain_put_clears_it()
    {
        await Db.PutAsync(Key, "v");
        Assert.That(await Db.GetTimeToLiveAsync(Key), Is.EqualTo((true, (TimeSpan?)null)));

        var batch = await Db.ExecuteAsync(new Batch().Expire(Key, Hour).Expire($"{Prefix}absent", Hour).Get(Key));
        Assert.That((batch[0]?.Length, batch[1], batch[2]?.ToString()), Is.EqualTo(((int?)0, (Bytes?)null, "v")));
        Assert.That((await Db.GetTimeToLiveAsync(Key, ReadOptions.AsOf(batch.Timestamp))).TimeToLive, Is.EqualTo(Hour));

        Assert.That(await Db.ExpireAsync(Key, null), Is.True);
        Assert.That(await RowsAsync(), Is.EqualTo([("v", Expiry.NoTime)]));
        await Db.ExpireAsync(Key, Hour);
        await Db.PutAsync(Key, "w", default);
        Assert.That(await RowsAsync(), Is.EqualTo([("w", Expiry.NoTime)]));
    }

    [Test]
    public async Task Every_way_to_add_keeps_the_expiry_time_and_starts_afresh_after_it()
    {
        var put = await Db.PutAsync(Key, "1", Hour);

        await Db.AddAsync(Key, 2);
        await Db.IncrementAsync(Key, 4);
        await Db.RunAsync(async tx =>
        {
            await tx.AddAsync(Key, 8);
            tx.Increment(Key, 16);
        });

        Assert.That(await RowsAsync(), Is.EqualTo([("31", put.Nanoseconds + (long)Hour.TotalNanoseconds)]));
        await Db.ExpireAsync(Key, Moment);
        await UntilAbsentAsync(Key);
        await Db.RunAsync(tx => tx.AddAsync(Key, 5).AsTask());
        Assert.That(await RowsAsync(), Is.EqualTo([("5", Expiry.NoTime)]));
    }

    [Test]
    public async Task A_transaction_reads_its_own_times_to_live()
    {
        await using var tx = await Db.BeginAsync();

        tx.Put(Key, "1", Hour);
        tx.Increment(Key, 1);
        Assert.That(await tx.AddAsync(Key, 1), Is.EqualTo(3));
        Assert.That(await tx.GetTimeToLiveAsync(Key), Is.EqualTo((true, (TimeSpan?)Hour)));
        Assert.That(await tx.ExpireAsync(Key, null), Is.True);
        Assert.That(await tx.GetTimeToLiveAsync(Key), Is.EqualTo((true, (TimeSpan?)null)));
        tx.Delete(Key);
        Assert.That(await tx.ExpireAsync(Key, Hour), Is.False);
        tx.Increment(Key, 7);
        Assert.That(await tx.ExpireAsync(Key, 2 * Hour), Is.True);

        var expiresAt = tx.Timestamp.Nanoseconds + (long)(2 * Hour).TotalNanoseconds;
        Assert.That(await tx.ScanWithExpiryAsync(Range).ToListAsync(), Is.EqualTo([new StoredRow(Key, "7", expiresAt)]));
        await tx.CommitAsync();
        Assert.That(await RowsAsync(), Is.EqualTo([("7", expiresAt)]));
    }

    [Test]
    public async Task An_absolute_time_is_kept_exactly_and_one_that_has_passed_deletes()
    {
        var now = await Db.PutAsync($"{Prefix}old", "here");
        var expiresAt = now.Nanoseconds + (long)Hour.TotalNanoseconds + 1;

        await Db.ExecuteAsync(new Batch().PutUntil(Key, "v", expiresAt).PutUntil($"{Prefix}old", "late", now.Nanoseconds));

        Assert.That(await RowsAsync(), Is.EqualTo([("v", expiresAt)]));
    }

    [Test]
    public async Task The_largest_value_can_have_the_longest_time_to_live()
    {
        var (value, century) = (new byte[Limits.ValueBytes], TimeSpan.FromDays(36_525));

        await Db.PutAsync(Key, value, century);
        await Db.RunAsync(tx => tx.ExpireAsync(Key, century).AsTask());

        Assert.That((await Db.ScanWithExpiryAsync(Range, default).SingleAsync()).Value.Length, Is.EqualTo(value.Length));
    }

    [TestCase(0)]
    [TestCase(-1)]
    [TestCase(36_526)]
    public async Task A_time_to_live_outside_its_limits_is_refused(int days)
    {
        var time = TimeSpan.FromDays(days);
        await using var tx = await Db.BeginAsync();
        Func<Task>[] calls =
        [
            async () => await Db.PutAsync(Key, "v", time),
            async () => await Db.ExpireAsync(Key, time),
            async () => await Db.ExecuteAsync(new Batch().Put(Key, "v", time)),
            async () => await tx.ExpireAsync(Key, time),
            () => Task.Run(() => tx.Put(Key, "v", time)),
        ];

        var refusals = calls.Select(call => Assert.ThrowsAsync<ArgumentOutOfRangeException>(() => call())!.Message);

        Assert.That(refusals, Is.All.Contains("more than zero, and at most 100 years").And.All.Contains("timeToLive"));
    }

    private async Task<List<(string Value, long ExpiresAt)>> RowsAsync() =>
        await Db.ScanWithExpiryAsync(Range, ReadOptions.Latest).Select(row => ($"{row.Value}", row.ExpiresAt)).ToListAsync();

    private async Task<string> SeenAsync(ReadOptions options)
    {
        var value = await Db.GetAsync(Key, options);
        Assert.That(await Db.GetManyAsync([Key], options), Is.EqualTo([value]));
        var forward = await Db.ScanAsync(Range, options).Select(row => row.Value).ToListAsync();
        var backward = await Db.ScanAsync(Range, options, reverse: true).Select(row => row.Value).ToListAsync();
        return $"{value?.ToString() ?? "absent"}; {string.Join(' ', forward)}; {string.Join(' ', backward)}; "
            + $"{await Db.ScanKeysAsync(Range, options).CountAsync()} keys; {await Db.CountAsync(Range, options)} counted";
    }
}
