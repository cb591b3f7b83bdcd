using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>A user that contends for the run's one lock, and goes on committing under it when it may have lost it.</summary>
internal sealed partial class User
{
    private const long ShortestLease = 100 * Duration.Millisecond;

    public async Task KeepLockingAsync()
    {
        while (!world.IsHealed)
        {
            var lease = ShortestLease + _dice.NextInt64(1 + (16 * world.Scenario.Geography.Span));
            await using var held = await TryLockAsync(lease);
            if (held is not null)
                await UseLockAsync(held, lease);
            await process.SleepAsync(world.Scenario.Tick);
        }
    }

    private async Task<K2Lock?> TryLockAsync(long lease)
    {
        var patience = new CancellationTokenSource();
        process.After(world.Spell() + (8 * world.Scenario.Geography.Span), patience.Cancel);
        try
        {
            return await db.AcquireLockAsync(Habits.Lock, Habits.SpanOf(Expiry.After(lease))!.Value, patience.Token);
        }
        catch (Exception failure) when (failure is K2Exception or OperationCanceledException)
        {
            world.Trace.Log?.Invoke($"{process} has no lock: {failure.Message}");
            return null;
        }
    }

    private async Task UseLockAsync(K2Lock held, long lease)
    {
        var tenure = new Tenure(held.FencingToken);
        for (var left = _dice.Between(1, 3); left > 0 && !world.IsHealed; left--)
        {
            if (world.Strikes(0.1))
            {
                process.FreezeTimers(lease + world.Spell());
                await process.SleepAsync(lease + _dice.NextInt64(8 * world.Scenario.Tick));
            }

            var kind = _dice.Pick(CallKind.Explicit, CallKind.Batch);
            await AttemptAsync(kind, () =>
            {
                _attempt.Tenure = tenure;
                return kind == CallKind.Batch ? GuardBatchAsync(held) : GuardTransactionAsync(held);
            });
        }
    }

    private async Task GuardTransactionAsync(K2Lock held)
    {
        await using var transaction = await db.BeginAsync();
        var script = NextScript(transaction, _dice.NextInt64());
        await transaction.RequireLockAsync(held);
        await process.SleepAsync(habits.Hesitation(_dice));
        script.Mark(beside: null);
        _attempt.Outcome = Ending.Unknown;
        Succeed(await transaction.CommitAsync());
    }

    private async Task GuardBatchAsync(K2Lock held)
    {
        var marker = _attempt.Marker = Habits.Marker(_attempt, beside: null);
        _attempt.Outcome = Ending.Unknown;
        _attempt.Record(new Step.Put(marker, ""));
        var result = await db.ExecuteAsync(new Batch().IfHeld(held).Put(marker, ""));
        if (result.Succeeded)
            Succeed(result.Timestamp);
        else
            _attempt.Fail(ErrorCode.None);
    }
}
