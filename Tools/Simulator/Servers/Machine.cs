using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>A disk, and the server process that runs beside it. Whenever that ends, it is started again.</summary>
internal abstract class Machine(World world, Cluster cluster, Member member) : IDisposable
{
    private readonly Scenario _scenario = world.Scenario;
    private readonly Dice _dice = world.Dice;
    private Stage _stage;
    private int _outputsToCrash = -1;
    private long _drainDeadline;

    private enum Stage
    {
        Down,
        Starting,
        Serving,
        HandingOver,
        Draining,
        Sealing,
    }

    /// <summary>Raised when the process has ended.</summary>
    public event Action? Ended;

    public SimulatedDisk Disk { get; } = new(world.Dice, world.Scheduler.After) { MaxDelay = world.Scenario.DiskDelay };

    public MemoryBudget Budget { get; } = new(long.MaxValue);

    /// <summary>None while it is down.</summary>
    public CoreLoop[] Loops { get; private set; } = [];

    public bool IsServing => _stage == Stage.Serving && TakesConnections;

    /// <summary>When it last began to serve.</summary>
    public long StartedAt { get; private set; }

    public Member Member => member;

    /// <summary>The latest that it knows.</summary>
    public ShardMap Map { get; protected set; } = null!;

    /// <summary>The disk that its logs take up space on.</summary>
    public abstract SimulatedDisk LogDisk { get; }

    protected virtual ulong StoreId => 0x5107E;

    protected virtual bool TakesConnections => true;

    protected World World => world;

    protected Cluster Cluster => cluster;

    /// <summary>All that the process has opened, to be closed in reverse.</summary>
    protected Stack<IDisposable> Parts { get; } = new();

    public CoreLoop? LoopAt(int index) => index < Loops.Length && TakesConnections ? Loops[index] : null;

    public virtual void Start() => Launch();

    public void Crash() => Crash(Fault.Crash);

    /// <summary>The process will die as it is about to send something, with its turn half done.</summary>
    public void CrashMidTurn() => _outputsToCrash = _dice.Next(32);

    /// <summary>Stops as the server does on a signal: hands over its shards, drains, seals, and closes its files.</summary>
    public void Stop()
    {
        if (!IsServing)
            return;
        world.Note(Fault.CleanStop, this);
        _stage = Stage.HandingOver;
        HandOverAll(then: () =>
        {
            _drainDeadline = world.Now + _dice.Pick(0, 4 * _scenario.Tick);
            Enter(Stage.Draining, core => core.BeginStop());
        });
    }

    /// <summary>Takes back the faults that were to come.</summary>
    public void CancelFaults()
    {
        _outputsToCrash = -1;
        Disk.CancelFaults();
        (LogDisk.Capacity, LogDisk.DamageSpacing) = (long.MaxValue, null);
        RestoreMemory();
    }

    public void RestoreMemory() => (Budget.Limit, Budget.LeastOverdraft) = (long.MaxValue, MemoryBudget.UsualLeastOverdraft);

    public void BeforeOutput()
    {
        if (_outputsToCrash >= 0 && _outputsToCrash-- == 0)
            throw new SimulatedCrashException();
    }

    public void OnTurnBegun() => cluster.LastToRun = this;

    public virtual void OnTurnEnded(CoreLoop loop)
    {
        if (_stage == Stage.Draining && (world.Now >= _drainDeadline || Array.TrueForAll(Loops, each => each.Core.IsDrained)))
            Enter(Stage.Sealing, core => core.Seal());
        else if (_stage == Stage.Sealing && Array.TrueForAll(Loops, each => each.Core.IsSealed))
            Exit();
    }

    public void OnDeath(Exception cause)
    {
        if (cause is SimulatedCrashException)
        {
            Kill(_stage is Stage.Down or Stage.Starting ? Fault.CrashInRecovery : Fault.CrashMidTurn);
            return;
        }

        if (!MayStopFor(cause))
            throw new Violation($"{this} stopped for no good reason: {cause.Message}", cause);
        if (cause is PlacementException)
            world.Trace.Log?.Invoke($"{this} is refused: {cause.Message}");
        else
            world.Note(Fault.DiskFailure, cause.Message);
        Exit();
    }

    /// <summary>Closes all that the process has open.</summary>
    public virtual void Dispose()
    {
        while (Parts.TryPop(out var part))
            part.Dispose();
    }

    public void RequireMemoryReturned()
    {
        if (Budget.Used != 0)
            throw new Violation($"{this} has closed everything, and its memory budget still counts {Budget.Used} bytes");
    }

    public override string ToString() => $"machine {member.Number}";

    /// <summary>Opens the storage, and starts the cores.</summary>
    protected abstract CoreLoop[] Boot();

    /// <summary>Whether that failure of its storage is a reason to end the process.</summary>
    protected abstract bool MayStopFor(Exception cause);

    protected virtual void HandOverAll(Action then) => then();

    protected virtual void OnExit(bool wasKilled)
    {
    }

    /// <summary>For a process that has work to do, and so may crash, before <see cref="Launch"/>.</summary>
    protected void BeginStart() => _stage = Stage.Starting;

    /// <summary>Boots the cores.</summary>
    protected void Launch()
    {
        var isDoomed = world.Strikes(0.15);
        if (isDoomed)
            Disk.CrashAfter(_dice.Scale(1, 128));
        try
        {
            Loops = Boot();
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

        (_stage, StartedAt) = (Stage.Serving, world.Now);
        world.Trace.Log?.Invoke($"{this} serves with {Loops.Length} cores");
        if (world.Strikes(0.3))
            cluster.Network.Echo();
    }

    protected void Crash(Fault fault)
    {
        if (_stage != Stage.Down)
            Kill(fault);
    }

    protected CoreLoop[] NewLoops(int cores) =>
        [.. Enumerable.Range(0, cores)
            .Select(index => new CoreLoop(world, cluster.Network, this, CoreId.Of(member.Number, index)))];

    protected Shard Recover(int shard, ShardRole role, Func<IRecordSink, IShardLog> openLog) =>
        Shard.Recover(shard, role, _scenario.Engine, Budget, openLog, (ulong)_dice.NextInt64());

    protected void StartCores(CoreLoop[] loops, IClock[] clocks, List<Shard> shards)
    {
        foreach (var (loop, clock) in loops.Zip(clocks))
        {
            var served = shards.FindAll(shard => Map.OwnerOf(shard.Id) == loop.Id);
            loop.Start(new Core(loop.Id, Map, StoreId, served, clock, loop, _scenario.Engine, Budget), clock);
            Parts.Push(loop.Core);
        }
    }

    protected void WithoutCrashing(Action action)
    {
        (var outputsToCrash, _outputsToCrash) = (_outputsToCrash, -1);
        action();
        _outputsToCrash = outputsToCrash;
    }

    /// <summary>What a job is working on must not be closed under it.</summary>
    protected void WhenNoJobIsMidway(Action action)
    {
        if (Disk.HasInterruptedJob)
            world.Scheduler.After(_scenario.Tick / 8, () => WhenNoJobIsMidway(action));
        else
            action();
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

        Exit(wasKilled: true);
    }

    /// <summary>Each core hears of it in its own time.</summary>
    private void Tell(Action<Core> order)
    {
        foreach (var loop in Loops)
            world.Scheduler.After(world.Latency(), () => loop.Post(order));
    }

    private void Enter(Stage stage, Action<Core> order)
    {
        _stage = stage;
        Tell(order);
    }

    private void Exit(bool wasKilled = false)
    {
        OnExit(wasKilled);
        (_stage, _outputsToCrash) = (Stage.Down, -1);
        Array.ForEach(Loops, loop => loop.Halt());
        Loops = [];
        Ended?.Invoke();
        WhenNoJobIsMidway(() =>
        {
            Dispose();
            RequireMemoryReturned();
            world.Scheduler.After(_dice.OneIn(8) ? world.Spell() : _dice.Scale(_scenario.Tick / 64, _scenario.Tick), Start);
        });
    }
}
