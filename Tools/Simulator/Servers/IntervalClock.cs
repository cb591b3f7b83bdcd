using K2Fast.Clock;

namespace K2Fast.Simulator;

/// <summary>A clock whose interval holds true time, often only just, and whose timestamps come from its latest.</summary>
internal sealed class IntervalClock(World world, uint issuer) : IClock
{
    private readonly long _behind = DrawError(world);
    private readonly long _ahead = DrawError(world);
    private readonly long _bootedAt = world.Now - world.Dice.NextInt64(world.Scenario.Tick);
    private long _lastIssued;
    private long _stalledAt;
    private long _stalledUntil;

    public long Elapsed => world.Now - _bootedAt;

    public TimeInterval Now => new(Clocks.Epoch + SureOf - _behind, Clocks.Epoch + world.Now + _ahead);

    private long SureOf => world.Now < _stalledUntil ? _stalledAt : world.Now;

    /// <summary>Its earliest stands still for a while, so that whatever waits for time to pass is late.</summary>
    public void Stall(long duration) => (_stalledAt, _stalledUntil) = (SureOf, world.Now + duration);

    public Issuance Issue(long askedAt, out Timestamp timestamp)
    {
        _lastIssued = Math.Max(Now.Latest, _lastIssued + 1);
        timestamp = new Timestamp(_lastIssued, issuer);
        return Issuance.Issued;
    }

    private static long DrawError(World world) =>
        world.Dice.Pick(0, world.Scenario.ClockError, world.Dice.NextInt64(world.Scenario.ClockError));
}
