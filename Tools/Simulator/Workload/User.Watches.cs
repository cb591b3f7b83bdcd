using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>A user that starts waits and feeds, and gives them something to notice.</summary>
internal sealed partial class User
{
    /// <summary>Follows a range until its client is dismissed, from the past, from now or with a snapshot.</summary>
    public void StartFeed()
    {
        var (from, to) = _dice.Pick(Habits.Range(_dice), Habits.Range(_dice), ("", "~"), ("", habits.End));
        watches.StartFeed(from, to, PastTime);
    }

    /// <summary>
    /// While nothing goes wrong, neither a feed nor an exact read aborts a slow writer, the feed keeps the history for a frozen
    /// consumer, and a wait stays quiet. It proves nothing if a fault turns out to be left.
    /// </summary>
    public async Task DemandCalmAsync()
    {
        var (scenario, start) = (world.Scenario, world.Now);
        var (key, untouched) = (habits.LoneKey(), habits.LoneKey());
        var trip = (4 * scenario.Tick) + (8 * scenario.Geography.Span) + (2 * scenario.ClockError);
        var freeze = Math.Min(scenario.Engine.History, Scenario.ShortHistory * scenario.Tick) + scenario.Engine.ResendInterval
            + trip;

        // A new owner of the key may refuse its first writers.
        while (await WriteBesideAsync(new Step.Put(key, "1"), key, default) is not null)
            await process.SleepAsync(scenario.Tick);

        var calledAt = new Timestamp(world.StoreClock.Now, 0);
        var wait = watches.StartWait(untouched, $"{untouched}!", calledAt, delay: 0);
        var feed = watches.FollowFrozenAsync(key, $"{key}!", freeze);
        world.Scheduler.Watch(feed);
        var writer = AttemptAsync(CallKind.Explicit, () => PutInStepsAsync(key, pause: 4 * scenario.Tick, default));
        world.Scheduler.Watch(writer);
        await process.SleepAsync(scenario.Tick);
        await CallBesideAsync(CallKind.Exact, default, key);
        var abort = await writer;
        await WriteBesideAsync(new Step.Delete(key), key, default);
        var expiry = await feed;

        if (world.TroubledUntil >= start)
            return;
        if (abort is not null && _attempt.Error is ErrorCode.Conflict or ErrorCode.Expired)
            throw new Violation($"with no fault and no rival, {_attempt} failed beside its readers: {abort.Message}");
        if (expiry is not null && history.ShortenedTo < calledAt.Nanoseconds - trip)
            throw new Violation($"with no fault, an open feed has lost its history: {expiry.Message}");

        // With a shorter history, the wait may be too old when it reaches its shard.
        if (wait is { Answer: not null, IsForgotten: false } && scenario.Engine.History > trip)
            throw new Violation($"with no fault and no change, {wait} was answered");
    }

    private Timestamp PastTime() => new[] { TimeToBorrow(), new Timestamp(world.StoreClock.Now, 0) }.Min();

    private async Task PutInStepsAsync(string key, long pause, CancellationToken cancellation)
    {
        await using var transaction = await db.BeginAsync(cancellation);
        var script = NextScript(transaction, _dice.NextInt64());
        await process.SleepAsync(pause);
        script.Put(key, "2");
        script.Mark(beside: key);
        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync(cancellation));
    }

    /// <summary>Waits after its own timestamp, for a key that it puts and that may expire before it has committed.</summary>
    private async Task AwaitOwnExpiryAsync(CancellationToken cancellation)
    {
        var (key, latency, tick) = (habits.LoneKey(), world.Scenario.Latency, world.Scenario.Tick);
        await using var transaction = await db.BeginAsync(cancellation);
        var script = NextScript(transaction, _dice.NextInt64());
        script.Mark(beside: null);
        script.Put(key, "7", Habits.TimeToLive(_dice, latency, 2 * tick));
        await transaction.FlushAsync(cancellation);
        watches.StartWait(key, $"{key}!", transaction.Timestamp, delay: 0);
        await process.SleepAsync(_dice.Scale(latency, 2 * tick));
        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync(cancellation));
    }

    /// <summary>
    /// Reads or puts a new key, and waits on it. At most one more write follows, before the wait has begun or after, so that no
    /// later change makes up for one that is missed.
    /// </summary>
    private async Task RunAwaitedAsync(CancellationToken cancellation)
    {
        var (key, latency, tick) = (habits.LoneKey(), world.Scenario.Latency, world.Scenario.Tick);
        var expiry = _dice.OneIn(2) ? Habits.TimeToLive(_dice, latency, 16 * tick) : Expiry.Never;
        await RunBatchAsync(
            _dice.OneIn(3) ? new([], [new Step.Get(key, null)], []) : Author().Writing(new Step.Put(key, "7", expiry), key),
            cancellation);

        var delay = _dice.Pick(0, _dice.Scale(latency, 4 * tick), _dice.Scale(tick, 32 * tick));
        watches.StartWait(key, key + _dice.Pick('\0', '!'), _attempt.Timestamp, delay);
        if (_dice.OneIn(4) && Habits.Range(_dice) is var (from, to))
            watches.StartWait(from, to, PastTime(), delay: 0);
        if (_dice.OneIn(3))
            return;

        await process.SleepAsync(_dice.Scale(latency, 4 * tick));
        var user = Colleague();
        await (_dice.OneIn(3)
            ? user.AttemptAsync(CallKind.Explicit, () => user.PutInStepsAsync(key, pause: 0, cancellation))
            : WriteBesideAsync(_dice.OneIn(3) ? new Step.Increment(key, 1) : new Step.Delete(key), key, cancellation));
    }
}
