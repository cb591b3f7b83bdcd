using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class OperationTests : ClientFixture
{
    [Test]
    public async Task Single_calls_put_get_add_and_delete()
    {
        var first = await Db.PutAsync("a", "1");
        var second = await Db.PutAsync("empty", "");

        Assert.That(second, Is.GreaterThan(first));
        Assert.That(await Db.AddAsync("a", 41), Is.EqualTo(42));
        Assert.That(await Db.AddAsync("new", -1), Is.EqualTo(-1));
        Assert.That(await Db.GetManyAsync(["empty", "absent", "a"]), Is.EqualTo(new Bytes?[] { "", null, "42" }));

        await Db.DeleteAsync("a");
        Assert.That(await Db.GetAsync("a"), Is.Null);
        Assert.That(await Db.GetManyAsync([]), Is.Empty);
    }

    [Test]
    public async Task A_batch_runs_the_branch_that_its_conditions_choose()
    {
        var batch = new Batch().IfAbsent("lock").Put("lock", "mine").Add("count", 2).Get("lock").Else().Get("lock");

        var taken = await Db.ExecuteAsync(batch);
        var refused = await Db.ExecuteAsync(batch);
        var swapped = await Db.ExecuteAsync(
            batch.Clear().IfPresent("count").IfEqual("lock", "mine").IfNotEqual("x", "y").Delete("lock").Get("lock"));

        Assert.That((taken.Succeeded, taken.Count, $"{taken[0]}", $"{taken[1]}"), Is.EqualTo((true, 2, "2", "mine")));
        Assert.That((refused.Succeeded, refused.Count, $"{refused[0]}"), Is.EqualTo((false, 1, "mine")));
        Assert.That((swapped.Succeeded, swapped[0].HasValue), Is.EqualTo((true, false)));
        Assert.That((await Db.ExecuteAsync(batch.Clear())).Count, Is.Zero);
        Assert.Throws<ArgumentOutOfRangeException>(() => _ = refused[1]);
        Assert.Throws<InvalidOperationException>(() => batch.Get("a").IfAbsent("b"));
    }

    [Test]
    public async Task A_batch_may_be_refilled_before_its_call_is_awaited()
    {
        var batch = new Batch();
        var calls = Enumerable.Range(0, 500).Select(n => Db.ExecuteAsync(batch.Clear().Add(Numbered("k", n), n)).AsTask());

        Assert.That((await Task.WhenAll(calls)).Select(result => Number(result[0])), Is.EqualTo(Enumerable.Range(0, 500)));
    }

    [Test]
    public async Task What_is_past_a_limit_is_refused_by_name()
    {
        var longest = new string('k', Limits.KeyBytes);
        await Db.PutAsync(longest, new byte[Limits.ValueBytes]);
        await Db.PutAsync("text", "x");
        await Db.AddAsync("most", long.MaxValue);

        Assert.That((await Db.GetAsync(longest))?.Length, Is.EqualTo(Limits.ValueBytes));
        AssertFails(ErrorCode.Invalid, async () => await Db.GetAsync(""));
        AssertFails(ErrorCode.Invalid, async () => await Db.AddAsync("text", 1));
        AssertFails(ErrorCode.Invalid, async () => await Db.AddAsync("most", 1));
        AssertFails(ErrorCode.Invalid, () => Db.RunAsync(async tx => await tx.AddAsync("text", 1)));
        AssertFails(ErrorCode.Invalid, () => Db.RunAsync(async tx => await tx.AddAsync("most", 1)));
        AssertFails(ErrorCode.TooLarge, async () => await Db.DeleteAsync(longest + "k"));
        AssertFails(ErrorCode.TooLarge, async () => await Db.DeleteRangeAsync(KeyRange.Prefix(longest + "kk")));
        var failure = AssertFails(ErrorCode.TooLarge, async () => await Db.PutAsync("big\n", new byte[Limits.ValueBytes + 1]));
        Assert.That(failure.Message, Does.Contain("\"big\\x0a\""));
    }

    [Test]
    public async Task A_batch_holds_as_much_as_one_request()
    {
        var batch = new Batch();
        for (var n = 0; n < Limits.OperationsPerRequest; n++)
            batch.Get(Numbered("k", n));

        Assert.That(Assert.Throws<K2Exception>(() => batch.Get("one more"))!.Code, Is.EqualTo(ErrorCode.TooLarge));
        Assert.That((await Db.ExecuteAsync(batch)).Count, Is.EqualTo(Limits.OperationsPerRequest));
    }

    [Test]
    public async Task More_callers_than_a_connection_holds_all_get_their_turn()
    {
        var calls = Enumerable.Range(0, 3 * Limits.TransactionsPerConnection)
            .Select(n => Db.AddAsync(Numbered("{t}", n), n).AsTask());

        Assert.That((await Task.WhenAll(calls)).Where((sum, n) => sum != n), Is.Empty);
    }

    [Test]
    public async Task Many_large_values_at_once_all_arrive()
    {
        var values = Enumerable.Range(0, 40)
            .Select(n => (Bytes)Enumerable.Repeat((byte)n, Limits.ValueBytes).ToArray())
            .ToArray();

        await Task.WhenAll(values.Select((value, n) => Db.PutAsync(Numbered("{t}", n), value).AsTask()));

        Assert.That(await Db.GetManyAsync(values.Select((_, n) => (Bytes)Numbered("{t}", n))), Is.EqualTo(values));
    }

    [Test]
    public async Task A_caller_that_blocks_on_another_call_holds_nobody_up()
    {
        using var everyone = new Barrier(4);
        await Task.WhenAll(Enumerable.Range(0, everyone.ParticipantCount).Select(BlockAsync));

        Assert.That(await TextAsync("count"), Is.EqualTo("40"));

        async Task BlockAsync(int caller)
        {
            for (var round = 0; round < 5; round++)
            {
                await Db.AddAsync("count", 1).ConfigureAwait(false);
                Db.AddAsync("count", 1).AsTask().GetAwaiter().GetResult();
            }

            Assert.That(everyone.SignalAndWait(TimeSpan.FromSeconds(20)));
        }
    }

    [Test]
    public async Task A_caller_that_spins_holds_nobody_up()
    {
        await Db.PutAsync("k", "v").ConfigureAwait(false);
        var next = Db.GetAsync("k").AsTask();
        for (var giveUp = Environment.TickCount64 + 20_000; !next.IsCompleted && Environment.TickCount64 < giveUp;)
            Thread.SpinWait(100);

        Assert.That(next.IsCompletedSuccessfully);
    }

    [Test]
    public async Task Slow_callers_are_resumed_on_the_thread_pool()
    {
        var giveUp = Environment.TickCount64 + 20_000;
        var (wasInline, wasPooled) = (false, false);
        await Task.WhenAll(Enumerable.Range(0, 32).Select(async _ =>
        {
            while (!wasPooled && Environment.TickCount64 < giveUp)
            {
                var call = Db.GetAsync("k");
                var waits = !call.IsCompleted;
                await call.ConfigureAwait(false);
                if (!Thread.CurrentThread.IsThreadPoolThread)
                    wasInline = true;
                else if (waits && wasInline)
                    wasPooled = true;
                Thread.Sleep(1);
            }
        }));

        Assert.That(wasPooled);
    }

    [Test]
    public async Task The_status_describes_the_node() => Assert.That((await Db.StatusAsync()).Cores, Has.Count.EqualTo(2));
}
