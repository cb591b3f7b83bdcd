using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class LockTests : SharedNodeFixture
{
    private string Name => $"{Prefix}lock";

    private KeyRange Queue => new LockKeys(((Bytes)Name).Span).Queue;

    [Test]
    public async Task Waiters_are_served_in_order_one_at_a_time_with_rising_tokens_and_nothing_is_left_behind()
    {
        var first = await Db.AcquireLockAsync(Name, Hour, Patience);
        var (events, tokens, waiters) = (new List<string>(), new List<long> { first.FencingToken }, new List<Task>());
        for (var waiter = 1; waiter <= 6; waiter++)
        {
            waiters.Add(TakeTurnAsync(waiter));
            await UntilQueuedAsync(waiter + 1);
        }

        Assert.That((first.IsHeld, events.Count), Is.EqualTo((true, 0)));
        await first.DisposeAsync();
        await Task.WhenAll(waiters);

        Assert.That(string.Concat(events), Is.EqualTo("(1)(2)(3)(4)(5)(6)"));
        Assert.That(tokens, Is.Ordered.And.Unique);
        Assert.That((first.IsHeld, first.Lost.IsCancellationRequested), Is.EqualTo((false, true)));
        await LocalCluster.UntilAsync("the lock's keys to go", async () => await Db.CountAsync(Range) == 0);
        await using var later = await Db.AcquireLockAsync(Name, Hour, Patience);
        Assert.That(later.FencingToken, Is.GreaterThan(tokens[^1]));

        async Task TakeTurnAsync(int waiter)
        {
            await using var held = await Db.AcquireLockAsync(Name, Hour, Patience);
            events.Add($"({waiter}");
            tokens.Add(held.FencingToken);
            await Db.GetAsync(Name);
            events.Add(")");
        }
    }

    [Test]
    public async Task Contenders_that_arrive_together_lose_no_update()
    {
        var counter = $"{Prefix}counter";

        await Task.WhenAll(Enumerable.Range(0, 16).Select(async _ =>
        {
            for (var round = 0; round < 4; round++)
            {
                await using var held = await Db.AcquireLockAsync(Name, Hour, Patience);
                await Db.PutAsync(counter, $"{await Db.GetAsync(counter)}x");
            }
        }));

        Assert.That((await Db.GetAsync(counter))?.Length, Is.EqualTo(64));
    }

    [Test]
    public async Task Trying_takes_only_a_free_lock_and_leaves_no_entry_otherwise()
    {
        var tries = await Task.WhenAll(Enumerable.Range(0, 8).Select(_ => Db.TryAcquireLockAsync(Name, Hour)));

        Assert.That(await Db.CountAsync(Queue), Is.EqualTo(1));
        await tries.OfType<K2Lock>().Single().DisposeAsync();
        await using var next = await Db.TryAcquireLockAsync(Name, Hour);
        Assert.That(next?.IsHeld, Is.True);
    }

    [Test]
    public async Task A_waiter_that_gives_up_or_dies_is_passed_over_but_the_holder_is_not()
    {
        var holder = await Db.AcquireLockAsync(Name, Hour, Patience);
        using var givingUp = new CancellationTokenSource();
        var mortal = await K2Client.ConnectAsync(Node.Address);
        var quitter = Db.AcquireLockAsync(Name, Hour, givingUp.Token);
        await UntilQueuedAsync(2);
        var dying = mortal.AcquireLockAsync(Name, TimeSpan.FromSeconds(1), Patience);
        await UntilQueuedAsync(3);
        var last = Db.AcquireLockAsync(Name, Hour, Patience);
        await UntilQueuedAsync(4);

        await mortal.DisposeAsync();
        await givingUp.CancelAsync();
        Assert.ThrowsAsync<ObjectDisposedException>(() => dying);
        Assert.CatchAsync<OperationCanceledException>(() => quitter);
        await UntilQueuedAsync(2);
        Assert.That(last.IsCompleted, Is.False);

        await holder.DisposeAsync();
        await using var held = await last;
    }

    [Test]
    public async Task A_waiter_whose_entry_is_gone_goes_to_the_back()
    {
        var holder = await Db.AcquireLockAsync(Name, Hour, Patience);
        var lapsed = Db.AcquireLockAsync(Name, Hour, Patience);
        await UntilQueuedAsync(2);
        await Db.ExpireAsync(await Db.ScanKeysAsync(Queue).LastAsync(), Moment);
        await UntilQueuedAsync(1);
        var next = Db.AcquireLockAsync(Name, Hour, Patience);
        await UntilQueuedAsync(2);

        var entries = await Db.ScanKeysAsync(Queue).ToListAsync();
        await holder.DisposeAsync();
        var second = await next;
        await UntilQueuedAsync(2);

        Assert.That((second.Lease.Key, lapsed.IsCompleted), Is.EqualTo((entries[1], false)));
        await second.DisposeAsync();
        await using var third = await lapsed;
        Assert.That(third.FencingToken, Is.GreaterThan(second.FencingToken));
    }

    [Test]
    public async Task A_lock_outlasts_its_first_lease()
    {
        // A busy machine can make a short lease lapse, so each further attempt has a longer one.
        var isHeld = false;
        for (var lease = 6 * Moment; !isHeld; lease *= 2)
        {
            await using var held = await Db.AcquireLockAsync(Name, lease, Patience);
            await Task.Delay(lease + Moment, Patience);
            isHeld = (await Db.ExecuteAsync(new Batch().IfHeld(held))).Succeeded && held.IsHeld;
        }

        Assert.That(await Db.CountAsync(Queue), Is.Zero);
    }

    [Test]
    public async Task Guards_pass_while_the_lock_is_held_and_renewals_do_not_disturb_them()
    {
        await using var held = await Db.AcquireLockAsync(Name, Hour, Patience);
        await using var tx = await Db.BeginAsync();

        await Db.ExpireAsync(held.Lease.Key, Hour);
        await tx.RequireLockAsync(held);
        await Db.ExpireAsync(held.Lease.Key, Hour);
        tx.Put($"{Prefix}data", "1");
        await tx.CommitAsync();

        Assert.That((await Db.ExecuteAsync(new Batch().IfHeld(held).Add($"{Prefix}data", 1)))[0]?.ToString(), Is.EqualTo("2"));
    }

    [Test]
    public async Task Guards_fail_once_the_lease_has_ended_though_the_holder_has_not_noticed()
    {
        await using var stale = await Db.AcquireLockAsync(Name, Hour, Patience);
        await Db.ExpireAsync(stale.Lease.Key, Moment);
        await using var held = await Db.AcquireLockAsync(Name, Hour, Patience);

        var batch = await Db.ExecuteAsync(new Batch().IfHeld(stale).Put($"{Prefix}data", "stale"));
        var failure = Assert.ThrowsAsync<LockLostException>(() => Db.RunAsync(async tx =>
        {
            // Not even a body that ignores the failure can commit.
            tx.Put($"{Prefix}data", "stale");
            await tx.RequireLockAsync(stale).AsTask().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }))!;

        Assert.That((batch.Succeeded, await Db.GetAsync($"{Prefix}data")), Is.EqualTo((false, (Bytes?)null)));
        Assert.That(failure.Message, Does.Contain(Name));
    }

    [Test]
    public async Task A_holder_that_was_paused_after_its_check_cannot_commit_beside_the_next([Values] bool tries)
    {
        await using var stale = await Db.AcquireLockAsync(Name, Hour, Patience);
        await using var paused = await Db.BeginAsync();
        await paused.RequireLockAsync(stale);
        paused.Put($"{Prefix}stale", "");
        await paused.FlushAsync();

        await Db.DeleteAsync(stale.Lease.Key);
        await using var held = tries ? await Db.TryAcquireLockAsync(Name, Hour) : await Db.AcquireLockAsync(Name, Hour, Patience);

        Assert.That(held, Is.Not.Null);
        var failure = Assert.ThrowsAsync<K2Exception>(async () => await paused.CommitAsync())!;
        Assert.That(failure.Code, Is.EqualTo(ErrorCode.Conflict));
    }

    [Test]
    public async Task A_transaction_from_while_the_holder_was_still_waiting_cannot_use_its_lock()
    {
        var first = await Db.AcquireLockAsync(Name, Hour, Patience);
        var waiting = Db.AcquireLockAsync(Name, Hour, Patience);
        await UntilQueuedAsync(2);
        await using var early = await Db.BeginAsync();

        await first.DisposeAsync();
        await using var second = await waiting;

        Assert.ThrowsAsync<LockLostException>(async () => await early.RequireLockAsync(second));
    }

    [Test]
    public async Task Names_that_begin_alike_are_different_locks_and_each_keeps_to_one_shard()
    {
        var map = await Db.Nodes.MapAsync(Patience);
        foreach (var name in (string[])[Name, $"{Name}/", $"{Name}/.lock", $"{Name}\0", $"{Name}{{", $"{Name}{{tag}}"])
        {
            var held = await Db.TryAcquireLockAsync(name, Hour);

            Assert.That(held, Is.Not.Null, name);
            Assert.That(map.ShardOf(held.Lease.Key.Span), Is.EqualTo(map.ShardOf(held.Keys.LastTicket.Span)), name);
        }
    }

    [Test]
    public void A_name_inside_another_locks_keys_and_a_lease_outside_its_limits_are_refused()
    {
        foreach (var name in (Bytes[])[default, Queue.From])
            Assert.That(() => Db.AcquireLockAsync(name, Hour), Throws.TypeOf<K2Exception>().With.Message.Contains("lock's name"));
        foreach (var lease in (TimeSpan[])[Moment, 25 * Hour])
            Assert.ThrowsAsync<ArgumentOutOfRangeException>(() => Db.AcquireLockAsync(Name, lease));
    }

    private Task UntilQueuedAsync(int entries) =>
        LocalCluster.UntilAsync($"{entries} entries", async () => await Db.CountAsync(Queue) == entries);
}
