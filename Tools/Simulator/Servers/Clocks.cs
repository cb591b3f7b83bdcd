using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Makes every core's clock.</summary>
internal sealed class Clocks(World world)
{
    /// <summary>True time when the run begins. It is round, so that timestamps can be read against the trace's times.</summary>
    public const long Epoch = 1_000_000_000 * Duration.Second;

    private const int MostDriftPpm = (int)(1_000_000 / Bounds.DriftDivisor);

    private readonly SimulatedOracle[][] _oraclesByRegion =
        [.. Enumerable.Range(0, world.Scenario.Geography.Regions).Select(region => DrawOracles(world, region))];

    private long _wallClockError;

    /// <summary>The clocks of a process that has just recovered its shards, one for each of its cores.</summary>
    /// <param name="loops">Those cores.</param>
    /// <param name="firstIssuer">What its data folder gave this incarnation.</param>
    /// <param name="shards">What it has recovered.</param>
    public IClock[] ForLoneNode(CoreLoop[] loops, uint firstIssuer, IEnumerable<Shard> shards)
    {
        if (world.Scenario.Issuer is not null)
            return BehindOracles(loops, loop => firstIssuer + loop.Id);

        var offset = Math.Max(ReadWallClock(), shards.Max(shard => shard.HighestTime) + 1) - world.Now;
        world.StoreClock.Set(offset);
        return [.. loops.Select(loop => new NodeClock(world.Scheduler, offset, firstIssuer + loop.Id))];
    }

    public IClock[] ForMember(CoreLoop[] loops, uint firstIssuer) => world.Scenario.Issuer is null
        ? [.. loops.Select(loop => new IntervalClock(world, firstIssuer + (uint)CoreId.IndexOf(loop.Id)))]
        : BehindOracles(loops, loop => firstIssuer + (uint)CoreId.IndexOf(loop.Id));

    private static SimulatedOracle[] DrawOracles(World world, int region)
    {
        var count = world.Dice.Pick(1, 3, 3, 3);
        var liar = count == 3 && world.Dice.OneIn(2) ? world.Dice.Next(count) : -1;
        return [.. Enumerable.Range(0, count).Select(number => new SimulatedOracle(world, $"{region}.{number}", number == liar))];
    }

    private IClock[] BehindOracles(CoreLoop[] loops, Func<CoreLoop, uint> issuerOf)
    {
        var oracles = _oraclesByRegion[loops[0].Machine.Member.Region];
        var drift = world.Dice.Pick(-MostDriftPpm, MostDriftPpm, world.Dice.Between(-MostDriftPpm, MostDriftPpm));
        return [.. loops.Select(loop => new DriftingClock(world, loop, oracles, drift, issuerOf(loop)))];
    }

    private long ReadWallClock()
    {
        if (world.Strikes(0.25))
        {
            _wallClockError -= world.Dice.Pick(world.Spell(), 60 * Duration.Minute);
            world.Note(Fault.WallClockSteppedBack, "the node");
        }
        else if (world.Strikes(0.1))
        {
            _wallClockError = 0;
        }

        return Epoch + world.Now + _wallClockError;
    }
}
