using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Makes one call after another through the client's public API, and writes down how each attempt ended.</summary>
internal sealed class User(World world, ClientProcess process, K2Client db, Habits habits, History history)
{
    private const int DemandedCalls = 2;

    /// <summary>For full disks to find room, and for replicas to be seeded.</summary>
    private const long TimeToCatchUp = 2 * Duration.Second;

    private readonly Dice _dice = world.Dice;

    // The latest attempt of the call under way.
    private Attempt _attempt = null!;
    private ReadTransaction? _transaction;
    private bool _mayBeInvalid;
    private long _calledAt;

    public async Task WorkAsync()
    {
        while (!world.IsHealed)
        {
            using var cancellation = new CancellationTokenSource();
            var call = CallAsync(_dice.Pick<CallKind>(habits.Calls), cancellation.Token);
            if (world.Strikes(habits.CancelRate))
                process.After(_dice.Scale(world.Scenario.Latency, 4 * world.Scenario.Tick), () => Cancel(call, cancellation));
            await call;
            await process.SleepAsync(habits.Rest(_dice));
        }
    }

    /// <summary>With the faults over, a retried transaction must commit, and replicas must serve again.</summary>
    public async Task DemandServiceAsync()
    {
        var excusedUntil = world.Now + TimeToCatchUp;
        for (var served = 0; served < DemandedCalls;)
        {
            if (await CallAsync(CallKind.Retried, default) is not { } failure || _attempt.Error == ErrorCode.TooLarge)
                served++;
            else
                await ExcuseAsync(failure, _attempt.Error == ErrorCode.Full);
        }

        while (await CallAsync(CallKind.ReplicaBatch, default) is { } failure)
            await ExcuseAsync(failure, _attempt.Error == ErrorCode.Expired);

        Task ExcuseAsync(Exception failure, bool isExcusable) => isExcusable && world.Now < excusedUntil
            ? process.SleepAsync(world.Scenario.Tick)
            : throw new Violation($"the faults are over, yet {_attempt} failed: {failure.Message}");
    }

    private void Cancel(Task call, CancellationTokenSource cancellation)
    {
        if (call.IsCompleted)
            return;
        world.Note(Fault.CallCancelled, _attempt.Name);
        cancellation.Cancel();
    }

    private Task<Exception?> CallBesideAsync(CallKind kind, CancellationToken cancellation, params string[] keys) =>
        new User(world, process, db, habits, history).CallAsync(kind, cancellation, keys);

    /// <summary>Returns what the call threw, if anything.</summary>
    /// <param name="keys">If it is made beside another call, those that it is to touch.</param>
    private async Task<Exception?> CallAsync(CallKind kind, CancellationToken cancellation, params string[] keys)
    {
        var onlyKey = keys.FirstOrDefault();
        (_transaction, _mayBeInvalid, _calledAt) = (null, kind == CallKind.AsOf, world.Now);
        Begin(kind);
        try
        {
            await (kind switch
            {
                CallKind.Retried => RunRetriedAsync(cancellation),
                CallKind.Explicit => RunExplicitAsync(cancellation),
                CallKind.Overtaken => RunOvertakenAsync(cancellation),
                CallKind.Cause => RunCauseAsync(cancellation),
                CallKind.Effect => RunEffectAsync(keys, cancellation),
                CallKind.Replica when keys.Length > 0 => WitnessAsync(keys, cancellation),
                CallKind.ReadOnly when _dice.OneIn(4) => ScanAsync(ReadOptions.Latest, cancellation),
                CallKind.ReadOnly => ReadRetriedAsync(cancellation),
                CallKind.AsOf when _dice.OneIn(4) => RunBatchAsync(null, ReadOptions.AsOf(TimeToBorrow()), cancellation),
                CallKind.AsOf => ReadAsync(ReadOptions.AsOf(TimeToBorrow()), cancellation),
                CallKind.Pinned => ReadAsync(ReadOptions.Pinned, cancellation),
                CallKind.Replica when _dice.OneIn(6) => ScanAsync(ChooseView(), cancellation),
                CallKind.Replica => ReadAsync(_dice.OneIn(8) ? ChooseView().Pin() : ChooseView(), cancellation),
                CallKind.ReplicaBatch => RunBatchAsync(onlyKey, ChooseView(), cancellation),
                _ => RunBatchAsync(onlyKey, ReadOptions.Latest, cancellation),
            });
            return null;
        }
        catch (Exception failure) when (failure is K2Exception or OperationCanceledException)
        {
            Fail(failure);
            return failure;
        }
    }

    private async Task RunRetriedAsync(CancellationToken cancellation)
    {
        var seed = _dice.NextInt64();
        Succeed(await db.RunAsync(Body, cancellation));

        async Task Body(Transaction transaction)
        {
            await NextScript(transaction, seed).ReadAndWriteAsync(cancellation);
            _attempt.Outcome = Ending.Unknown;
        }
    }

    private async Task RunExplicitAsync(CancellationToken cancellation)
    {
        await using var transaction = await db.BeginAsync(cancellation);
        await NextScript(transaction, _dice.NextInt64()).ReadAndWriteAsync(cancellation);
        if (_dice.OneIn(10))
            return;

        // Its intents stay open over several epochs.
        if (_dice.OneIn(6))
        {
            await transaction.FlushAsync(cancellation);
            await process.SleepAsync(_dice.Scale(world.Scenario.Tick, 16 * world.Scenario.Tick));
        }

        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync(cancellation));
    }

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

    private async Task ReadRetriedAsync(CancellationToken cancellation)
    {
        var seed = _dice.NextInt64();
        Succeed(await db.ReadAsync(Body, cancellation));

        async Task<Timestamp> Body(ReadTransaction transaction)
        {
            await NextScript(transaction, seed).ReadAsync(cancellation);
            return transaction.Timestamp;
        }
    }

    private async Task ReadAsync(ReadOptions options, CancellationToken cancellation)
    {
        await using var transaction = await db.BeginReadAsync(options, cancellation);
        await NextScript(transaction, _dice.NextInt64()).ReadAsync(cancellation);
        Succeed(transaction.Timestamp);
    }

    /// <summary>A scan of everything, outside any transaction. The client may go on with it at another server.</summary>
    private async Task ScanAsync(ReadOptions options, CancellationToken cancellation)
    {
        var isReverse = _dice.OneIn(3);
        var rows = db.ScanAsync(KeyRange.All, options, limit: null, isReverse, at => _attempt.Timestamp = at, cancellation);
        var scan = new Step.Scan("", "", int.MaxValue, isReverse, []);
        await Script.FollowAsync(scan, rows, process, habits.Hesitation(_dice), _attempt.Record);
        Succeed(_attempt.Timestamp);
    }

    private async Task RunBatchAsync(string? onlyKey, ReadOptions options, CancellationToken cancellation)
    {
        var script = new BatchScript(_dice, habits, _attempt, onlyKey);
        _mayBeInvalid |= script.MayBeInvalid;
        _attempt.Outcome = Ending.Unknown;
        _attempt.Record(script.Unseen);
        var result = await db.ExecuteAsync(script.Batch, options, cancellation);
        _attempt.Steps.Clear();
        _attempt.Record(script.Seen(result));
        Succeed(result.Timestamp);
    }

    private ReadOptions ChooseView()
    {
        if (_dice.OneIn(3))
            return ReadOptions.Replica;
        var staleness = TimeSpan.FromTicks(
            _dice.Scale(world.Scenario.Tick / 4, 32 * world.Scenario.Tick) / TimeSpan.NanosecondsPerTick);
        _attempt.Staleness = staleness.Ticks * TimeSpan.NanosecondsPerTick;
        return ReadOptions.Stale(staleness);
    }

    /// <summary>The timestamp of a recent transaction, which may still be running, or a time near it.</summary>
    private Timestamp TimeToBorrow()
    {
        var recent = history.Attempts.TakeLast(_dice.Pick(4, 8, 40)).Where(attempt => attempt.Timestamp != default).ToList();
        var time = recent.Count > 0 ? _dice.PickFrom(recent).Timestamp : new Timestamp(Clocks.Epoch + world.Now, 0);
        var shift = _dice.OneIn(4) ? _dice.NextInt64(-world.Scenario.Tick, 2 * world.Scenario.Tick) : 0;
        return time with { Nanoseconds = time.Nanoseconds + shift };
    }

    /// <summary>The client runs a body again only if the attempt before has failed.</summary>
    private Script NextScript(ReadTransaction transaction, long seed)
    {
        if (_transaction is not null)
        {
            Fail(_transaction.TransactionSession.Failure!);
            Begin(_attempt.Kind);
        }

        (_transaction, _attempt.Timestamp) = (transaction, transaction.Timestamp);
        return new Script(new Dice(seed), habits, process, _attempt, transaction, isHurried: world.IsHealed);
    }

    private void Begin(CallKind kind)
    {
        _attempt = history.Begin(kind);
        world.Trace.Log?.Invoke($"{process} begins {_attempt.Name}");
    }

    private void Succeed(Timestamp timestamp)
    {
        _attempt.Succeed(timestamp);
        if (world.Scenario.HasTrueTime)
            _attempt.TrueSpan = (Clocks.Epoch + _calledAt, Clocks.Epoch + world.Now);
        world.Trace.Log?.Invoke($"{process} ends {_attempt}");
    }

    private void Fail(Exception failure)
    {
        _attempt.Fail((failure as K2Exception)?.Code ?? ErrorCode.None);
        world.Coverage.Count(_attempt.Error);
        world.Trace.Log?.Invoke($"{process} ends {_attempt}: {failure.Message}");
        if (_attempt.Error == ErrorCode.Invalid && !_mayBeInvalid)
            throw new Violation($"{_attempt} was refused as invalid: {failure.Message}");
    }
}
