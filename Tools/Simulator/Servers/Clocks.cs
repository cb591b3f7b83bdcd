using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Makes every core's clock.</summary>
internal sealed class Clocks(World world)
{
    /// <summary>True time when the run begins. It is round, so that timestamps can be read against the trace's times.</summary>
    public const long Epoch = 1_000_000_000 * Duration.Second;

    private long _wallClockError;

    /// <summary>The clocks of a process that has just recovered its shards, one for each of its cores.</summary>
    /// <param name="cores">Their indexes.</param>
    /// <param name="firstIssuer">What its data folder gave this incarnation.</param>
    /// <param name="shards">What it has recovered.</param>
    public IClock[] For(int[] cores, uint firstIssuer, IEnumerable<Shard> shards)
    {
        // Each folder counts for itself, so the core's index tells their issuers apart.
        if (world.Scenario.Shape == Shape.ProcessPerCore)
            return [new IntervalClock(world, (firstIssuer * Scenario.MostCores) + (uint)cores[0])];

        var offset = Math.Max(ReadWallClock(), shards.Max(shard => shard.HighestTime) + 1) - world.Now;
        return [.. cores.Select(core => new NodeClock(world.Scheduler, offset, firstIssuer + (uint)core))];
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
