namespace K2Fast.Simulator;

/// <summary>The faults that need more than one node.</summary>
internal sealed class ClusterFaults(World world, Cluster cluster, Placement placement)
{
    private readonly Dice _dice = world.Dice;

    public Action[] All =>
    [
        () => placement.Move(AnyCopy),
        () => placement.TakeOver(AnyCopy),
        () => placement.SendTwoClaimants(AnyCopy),
        () => ((MemberMachine)AnyMachine).Deafen(world.Spell()),
        () => Evict(AnyMachine, placement.Move),
        OutliveLease,
        () => cluster.CoreAt(cluster.AnyCore())?.StallClock(world.Spell()),
        () => cluster.Network.Partition(AnyMachine.Member, AnyMachine.Member, isOneWay: _dice.OneIn(2)),
        () => cluster.Network.PartitionRegions(AnyRegion, AnyRegion, isOneWay: _dice.OneIn(2)),
        () => CutPower(_dice.PickFrom(cluster.Stores)),
    ];

    private Copy AnyCopy => _dice.PickFrom(placement.Copies);

    private Machine AnyMachine => _dice.PickFrom(cluster.Machines);

    private int AnyRegion => _dice.Next(cluster.Stores.Count);

    private void Evict(Machine machine, Action<Copy> manner)
    {
        foreach (var copy in placement.Copies.Where(copy => placement.HolderOf(copy)?.Machine == machine))
            manner(copy);
    }

    /// <summary>A node is frozen or cut off, and loses all of its shards without knowing.</summary>
    private void OutliveLease()
    {
        var (machine, spell) = (AnyMachine, world.Spell());
        if (_dice.OneIn(2))
            Array.ForEach(machine.Loops, loop => loop.Pause(spell));
        else
            machine.Disk.Stall();
        world.Scheduler.After(spell, machine.Disk.Release);
        Evict(machine, placement.TakeOver);
    }

    /// <summary>As when the nodes share a folder on one host.</summary>
    private void CutPower(RegionStore store)
    {
        world.Note(Fault.RegionLostPower, store);
        foreach (var machine in cluster.Machines.Where(machine => machine.Member.Region == store.Region))
            machine.Crash();
        store.Disk.PowerLoss();
    }
}
