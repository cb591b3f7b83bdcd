using K2Fast.Client;

namespace K2Fast.Simulator;

// Calls that bring others along, so as to meet in a way that chance seldom arranges.
internal sealed partial class User
{
    /// <summary>
    /// Writes a new key, which a later transaction reads or deletes first. Little else touches that key, so whatever goes wrong
    /// with it is still there to be found in the end.
    /// </summary>
    private async Task RunOvertakenAsync(CancellationToken cancellation)
    {
        await using var transaction = await db.BeginAsync(cancellation);
        var script = NextScript(transaction, _dice.NextInt64());
        var key = habits.LoneKey();
        var rival = _dice.Pick(CallKind.ReadBatch, CallKind.BlindBatch, CallKind.BlindBatch);
        var writesFirst = rival != CallKind.ReadBatch && _dice.OneIn(2);
        script.Mark(beside: null);
        if (writesFirst)
        {
            script.Put(key, habits.Value(_dice, _attempt));
            await transaction.FlushAsync(cancellation);
        }

        if (rival == CallKind.ReadBatch)
            world.Tempt(key);
        if (!writesFirst || !_dice.OneIn(3))
            await CallBesideAsync(rival, cancellation, key);
        await process.SleepAsync(_dice.NextInt64(3 * world.Scenario.Tick));
        if (!writesFirst || _dice.OneIn(2))
            script.Put(key, habits.Value(_dice, _attempt));
        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync(cancellation));
    }

    /// <summary>Writes a new key, and commits an epoch later, while another transaction waits to read that key.</summary>
    private async Task RunCauseAsync(CancellationToken cancellation)
    {
        await using var transaction = await db.BeginAsync(cancellation);
        var script = NextScript(transaction, _dice.NextInt64());
        var key = habits.LoneKey();
        script.Mark(beside: null);
        if (_dice.OneIn(2))
            script.Put(key, habits.Value(_dice, _attempt));
        else
            script.Delete(key);
        await transaction.FlushAsync(cancellation);

        var effect = CallBesideAsync(CallKind.Effect, CancellationToken.None, key, _attempt.Marker!);
        world.Scheduler.Watch(effect);
        await process.SleepAsync(AnEpochOrMore());
        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync(cancellation));
        await effect;
    }

    /// <summary>
    /// Reads the first key, and then writes. A replica read that began meanwhile looks at what both have written.
    /// </summary>
    private async Task RunEffectAsync(string[] causes, CancellationToken cancellation)
    {
        await using var transaction = await db.BeginAsync(cancellation);
        var script = NextScript(transaction, _dice.NextInt64());
        var key = habits.LoneKey();
        script.Mark(beside: null);
        world.Straddle(_attempt.Marker!);

        var witness = CallBesideAsync(CallKind.Replica, cancellation, [.. causes, key, _attempt.Marker!]);
        world.Scheduler.Watch(witness);
        if (_dice.OneIn(3))
        {
            await process.SleepAsync(AnEpochOrMore());
            script.Put(key, habits.Value(_dice, _attempt));
        }
        else
        {
            await script.GetAsync(causes[..1], cancellation);
        }

        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync(cancellation));
        await witness;
    }

    /// <summary>Reads the keys twice in one view, so that the second time all that was in doubt has been resolved.</summary>
    private async Task WitnessAsync(string[] keys, CancellationToken cancellation)
    {
        await using var transaction = await db.BeginReadAsync(ReadOptions.Replica, cancellation);
        var script = NextScript(transaction, _dice.NextInt64());
        await script.GetAsync(keys, cancellation);
        await process.SleepAsync(AnEpochOrMore());
        await script.GetAsync(keys, cancellation);
        Succeed(transaction.Timestamp);
    }

    private long AnEpochOrMore() =>
        world.Scenario.Geography.Layout.Epoch + _dice.NextInt64(world.Scenario.Tick + (2 * world.Scenario.ClockError));

    /// <summary>Increments one counter many times, without waiting for the replies, so that its stream grows long.</summary>
    private async Task RunBurstAsync(CancellationToken cancellation)
    {
        var key = Habits.Counter(_dice);
        List<Task> increments = [];
        for (var left = _dice.Between(3, 12); left > 0; left--)
        {
            increments.Add(WriteBesideAsync(new Step.Increment(key, habits.Amount(_dice)), key, cancellation));
            world.Scheduler.Watch(increments[^1]);
            await process.SleepAsync(world.Latency());
        }

        await RunBatchAsync(new BatchScript([], [new Step.Get(key, null)], []), cancellation);
        await Task.WhenAll(increments);
    }

    /// <summary>Writes a new key, and has others ask about it while its log may be about to lose that write.</summary>
    private async Task RunDoomedAsync(CancellationToken cancellation)
    {
        // This call first moves the shard's horizon on, which it cannot once its log has stalled.
        var key = habits.LoneKey();
        await CallBesideAsync(CallKind.ReadBatch, cancellation, key);
        world.Doom(key);

        var dependants = Task.WhenAll(Enumerable.Range(0, _dice.Between(1, 3)).Select(async _ =>
        {
            await process.SleepAsync(_dice.NextInt64((6 * world.Scenario.Latency) + world.Scenario.Geography.Span));
            var kind = _dice.Pick(CallKind.Retried, CallKind.Retried, CallKind.Batch, CallKind.ReadBatch);
            await CallBesideAsync(kind, cancellation, key);
        }));
        world.Scheduler.Watch(dependants);
        await RunBatchAsync(Author().Writing(new Step.Put(key, _dice.Pick("1", "none")), key), cancellation);
        await dependants;
    }

    private Task<Exception?> WriteBesideAsync(Step write, string key, CancellationToken cancellation)
    {
        var user = Colleague();
        return user.AttemptAsync(CallKind.BlindBatch, () => user.RunBatchAsync(user.Author().Writing(write, key), cancellation));
    }
}
