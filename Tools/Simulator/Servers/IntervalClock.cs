using K2Fast.Clock;

namespace K2Fast.Simulator;

/// <summary>A clock whose interval holds true time, often only just, and whose timestamps come from its latest.</summary>
internal sealed class IntervalClock(World world, uint issuer) : IClock
{
    private readonly long _behind = DrawError(world);
    private readonly long _ahead = DrawError(world);
    private readonly long _bootedAt = world.Now - world.Dice.NextInt64(world.Scenario.Tick);
    private long _lastIssued;

    public long Elapsed => world.Now - _bootedAt;

    public TimeInterval Now => new(Clocks.Epoch + world.Now - _behind, Clocks.Epoch + world.Now + _ahead);

    public Issuance Issue(long askedAt, out Timestamp timestamp)
    {
        _lastIssued = Math.Max(Now.Latest, _lastIssued + 1);
        timestamp = new Timestamp(_lastIssued, issuer);
        return Issuance.Issued;
    }

    private static long DrawError(World world) =>
        world.Dice.Pick(0, world.Scenario.ClockError, world.Dice.NextInt64(world.Scenario.ClockError));
}
