using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>The machines of a run, and which of them runs which core.</summary>
internal sealed class Cluster : IDisposable
{
    private readonly World _world;
    private readonly Machine[] _machines;
    private readonly bool _isOneNode;

    public Cluster(World world)
    {
        _world = world;
        _isOneNode = world.Scenario.Shape == Shape.OneNode;
        Map = ShardMap.RoundRobin(world.Scenario.Shards, world.Scenario.Cores);
        Network = new Interconnect(world, CoreAt);
        Clocks = new Clocks(world);
        _machines = [.. Enumerable.Range(0, _isOneNode ? 1 : Map.CoreCount).Select(number => new Machine(world, this, number))];
    }

    public ShardMap Map { get; private set; }

    public Interconnect Network { get; }

    public Clocks Clocks { get; }

    public IReadOnlyList<Machine> Machines => _machines;

    /// <summary>The machine whose core is taking a turn, or else took the last.</summary>
    public Machine? LastToRun { get; set; }

    public bool IsServing => Array.TrueForAll(_machines, machine => machine.IsServing);

    /// <summary>Those that are running.</summary>
    public IEnumerable<Core> Cores => _machines.SelectMany(machine => machine.Loops).Select(loop => loop.Core);

    public IEnumerable<Shard> Shards => Cores.SelectMany(core => core.Shards);

    public Machine MachineWith(string key) => _machines[_isOneNode ? 0 : Map.OwnerOf(Map.ShardOf(Encoding.ASCII.GetBytes(key)))];

    /// <summary>Null if it is down.</summary>
    public CoreLoop? CoreAt(int index)
    {
        var (loops, place) = _isOneNode ? (_machines[0].Loops, index) : (_machines[index].Loops, 0);
        return place < loops.Length ? loops[place] : null;
    }

    /// <summary>Null if the one drawn is down.</summary>
    public CoreLoop? AnyCore() => CoreAt(_world.Dice.Next(Map.CoreCount));

    /// <summary>The cores that a machine is to start with. A whole node may come back with more or fewer.</summary>
    public int[] CoresOf(int machine, bool isRestart)
    {
        if (!_isOneNode)
            return [machine];

        var cores = isRestart && _world.Dice.OneIn(3) ? _world.Dice.Between(1, Scenario.MostCores) : Map.CoreCount;
        if (cores != Map.CoreCount)
        {
            _world.Note(Fault.CoreCountChanged, cores);
            Map = ShardMap.RoundRobin(Map.ShardCount, cores);
        }

        return [.. Enumerable.Range(0, Map.CoreCount)];
    }

    public void Dispose() => Array.ForEach(_machines, machine => machine.Dispose());
}
