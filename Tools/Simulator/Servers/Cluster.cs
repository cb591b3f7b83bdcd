using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>The machines of a run, and what lies between them.</summary>
internal sealed class Cluster : IDisposable
{
    private readonly World _world;
    private readonly Machine[] _machines;

    public Cluster(World world)
    {
        _world = world;
        Network = new Interconnect(world, CoreAt);
        Clocks = new Clocks(world);
        var geography = world.Scenario.Geography;
        if (world.Scenario.Shape == Shape.OneNode)
        {
            _machines = [new LoneMachine(world, this, geography.Members[0])];
            return;
        }

        Stores = [.. Enumerable.Range(0, geography.Regions).Select(region => new RegionStore(world, region))];
        MemberMachine[] machines = [.. geography.Members.Select(member => new MemberMachine(world, this, member))];
        (_machines, Placement) = (machines, new Placement(world, machines));
    }

    /// <summary>The latest, which not every machine may have.</summary>
    public ShardMap Map => Placement?.Map ?? _machines[0].Map;

    /// <summary>Null for a node that stands alone.</summary>
    public Placement? Placement { get; }

    /// <summary>One for each region, or none for a node that stands alone.</summary>
    public IReadOnlyList<RegionStore> Stores { get; } = [];

    public Interconnect Network { get; }

    public Clocks Clocks { get; }

    public IReadOnlyList<Machine> Machines => _machines;

    /// <summary>The machine whose core is taking a turn, or else took the last.</summary>
    public Machine? LastToRun { get; set; }

    /// <summary>What keeps some shard from being served in the one place that every map gives, or null.</summary>
    public string? Outage =>
        Array.Find(_machines, machine => !machine.IsServing) is { } down ? $"{down} is not serving" : Placement?.Unsettled;

    /// <summary>Those that are running.</summary>
    public IEnumerable<Core> Cores => _machines.SelectMany(machine => machine.Loops).Select(loop => loop.Core);

    public IEnumerable<Shard> Shards => Cores.SelectMany(core => core.Shards);

    public IEnumerable<SimulatedDisk> Disks =>
        _machines.Select(machine => machine.Disk).Concat(Stores.Select(store => store.Disk));

    public int ShardOf(string key) => Map.ShardOf(Encoding.ASCII.GetBytes(key));

    /// <summary>The core that the map gives the key's primary to, unless that is down.</summary>
    public CoreLoop? OwnerOf(string key) => CoreAt(Map.OwnerOf(ShardOf(key)));

    /// <summary>Null if it is down.</summary>
    public CoreLoop? CoreAt(int id) => id == CoreId.None ? null : _machines[CoreId.NodeOf(id)].LoopAt(CoreId.IndexOf(id));

    /// <summary>It may be down.</summary>
    public int AnyCore()
    {
        var machine = _world.Dice.PickFrom(_machines);
        return CoreId.Of(machine.Member.Number, _world.Dice.Next(Math.Max(machine.Loops.Length, 1)));
    }

    public void Start()
    {
        Array.ForEach(_machines, machine => machine.Start());
        Placement?.Start();
    }

    public void Dispose() => Array.ForEach(_machines, machine => machine.Dispose());
}
