using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>A disk, and the server process that runs on it. Whenever that ends, it is started again.</summary>
internal sealed class Machine(World world, Cluster cluster, int number) : IDisposable
{
    private const ulong StoreId = 0x5107E;

    private readonly Scenario _scenario = world.Scenario;
    private readonly Dice _dice = world.Dice;

    /// <summary>All that the process has opened, to be closed in reverse.</summary>
    private readonly Stack<IDisposable> _parts = new();

    private Stage _stage;
    private int _starts;
    private int _outputsToCrash = -1;
    private long _diskErrorsAtStart;
    private long _drainDeadline;

    private enum Stage
    {
        Down,
        Serving,
        Draining,
        Sealing,
    }

    /// <summary>Raised when the process has ended.</summary>
    public event Action? Ended;

    public SimulatedDisk Disk { get; } = new(world.Dice, world.Scheduler.After) { MaxDelay = world.Scenario.DiskDelay };

    public MemoryBudget Budget { get; } = new(long.MaxValue);

    /// <summary>None while it is down.</summary>
    public CoreLoop[] Loops { get; private set; } = [];

    public bool IsServing => _stage == Stage.Serving;

    private long DiskErrors => Disk[DiskEvent.FailedFlush] + Disk[DiskEvent.FailedSync];

    public void Start()
    {
        var isDoomed = world.Strikes(0.15);
        if (isDoomed)
            Disk.CrashAfter(_dice.Scale(1, 128));
        _diskErrorsAtStart = DiskErrors;
        try
        {
            Recover();
        }
        catch (Exception cause) when (cause is SimulatedCrashException or StorageException)
        {
            OnDeath(cause);
            return;
        }
        finally
        {
            if (isDoomed)
                Disk.CancelFaults();
        }

        _stage = Stage.Serving;
        world.Trace.Log?.Invoke($"{this} serves with {Loops.Length} cores");
        if (world.Strikes(0.3))
            cluster.Network.Echo();
    }

    public void Crash()
    {
        if (_stage != Stage.Down)
            Kill(Fault.Crash);
    }

    /// <summary>The process will die as it is about to send something, with its turn half done.</summary>
    public void CrashMidTurn() => _outputsToCrash = _dice.Next(32);

    /// <summary>Stops as the server does on a signal: drains, seals, and closes its files.</summary>
    public void Stop()
    {
        if (_stage != Stage.Serving)
            return;
        world.Note(Fault.CleanStop, this);
        _drainDeadline = world.Now + _dice.Pick(0, 4 * _scenario.Tick);
        Enter(Stage.Draining, core => core.BeginStop());
    }

    /// <summary>Takes back the faults that were to come.</summary>
    public void CancelFaults()
    {
        _outputsToCrash = -1;
        Disk.CancelFaults();
        Disk.Capacity = Budget.Limit = long.MaxValue;
    }

    public void BeforeOutput()
    {
        if (_outputsToCrash >= 0 && _outputsToCrash-- == 0)
            throw new SimulatedCrashException();
    }

    public void OnTurnBegun() => cluster.LastToRun = this;

    public void OnTurnEnded()
    {
        if (_stage == Stage.Draining && (world.Now >= _drainDeadline || Array.TrueForAll(Loops, loop => loop.Core.IsDrained)))
            Enter(Stage.Sealing, core => core.Seal());
        else if (_stage == Stage.Sealing && Array.TrueForAll(Loops, loop => loop.Core.IsSealed))
            Exit();
    }

    public void OnDeath(Exception cause)
    {
        if (cause is SimulatedCrashException)
        {
            Kill(_stage == Stage.Down ? Fault.CrashInRecovery : Fault.CrashMidTurn);
            return;
        }

        // Only a store that is still being created may be refused for lack of space.
        if (DiskErrors == _diskErrorsAtStart && !(_starts == 0 && cause.InnerException is DiskFullException))
            throw new Violation($"{this} stopped although its disk had not failed: {cause.Message}", cause);
        world.Note(Fault.DiskFailure, cause.Message);
        Exit();
    }

    /// <summary>Ends the process for good.</summary>
    public void Dispose()
    {
        _stage = Stage.Down;
        Array.ForEach(Loops, loop => loop.Halt());
        Loops = [];
        while (_parts.TryPop(out var part))
            part.Dispose();
    }

    public void RequireMemoryReturned()
    {
        if (Budget.Used != 0)
            throw new Violation($"{this} has closed everything, and its memory budget still counts {Budget.Used} bytes");
    }

    public override string ToString() => $"machine {number}";

    private void Recover()
    {
        var cores = cluster.CoresOf(number, isRestart: _starts > 0);
        var map = cluster.Map;
        int[] own = [.. Enumerable.Range(0, map.ShardCount).Where(shard => cores.Contains(map.OwnerOf(shard)))];
        CoreLoop[] loops = [.. cores.Select(core => new CoreLoop(world, cluster.Network, this, core))];

        var folder = DataFolder.Open(Disk, "/data", own.Length, cores.Length, StoreId, _scenario.Log);
        _parts.Push(folder);
        var shards = new List<Shard>();
        try
        {
            foreach (var id in own)
            {
                var wake = Array.Find(loops, loop => loop.Index == map.OwnerOf(id))!.Wake;
                IShardLog OpenLog(IRecordSink sink) => folder.OpenLog(shards.Count, sink, Budget, wake);
                shards.Add(Shard.Recover(id, ShardRole.Sole, _scenario.Engine, Budget, OpenLog, (ulong)_dice.NextInt64()));
            }

            folder.Activate();
        }
        catch
        {
            shards.ForEach(_parts.Push);
            throw;
        }

        if (folder.Repairs is [var repair, ..])
            world.Trace.Log?.Invoke($"{this} repaired {repair}");
        foreach (var (loop, clock) in loops.Zip(cluster.Clocks.For(loops, folder.FirstIssuer, shards)))
        {
            var served = shards.FindAll(shard => map.OwnerOf(shard.Id) == loop.Index);
            loop.Start(new Core(loop.Index, map, StoreId, served, clock, loop, _scenario.Engine, Budget), clock);
            _parts.Push(loop.Core);
        }

        Loops = loops;
        _starts++;
    }

    /// <summary>Each core hears of it in its own time.</summary>
    private void Enter(Stage stage, Action<Core> order)
    {
        _stage = stage;
        foreach (var loop in Loops)
            world.Scheduler.After(world.Latency(), () => loop.Post(order));
    }

    private void Kill(Fault fault)
    {
        world.Note(fault, this);
        if (_dice.OneIn(2))
        {
            world.Note(Fault.PowerLoss, this);
            Disk.PowerLoss();
        }
        else
        {
            Disk.Crash();
        }

        Exit();
    }

    private void Exit()
    {
        Dispose();
        RequireMemoryReturned();
        _outputsToCrash = -1;
        Ended?.Invoke();
        world.Scheduler.After(_dice.OneIn(8) ? world.Spell() : _dice.Scale(_scenario.Tick / 64, _scenario.Tick), Start);
    }
}
