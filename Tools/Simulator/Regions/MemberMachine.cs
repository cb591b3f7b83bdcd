using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>A node of a cluster. It starts with no shards, and takes and gives up those that it is told to.</summary>
internal sealed class MemberMachine(World world, Cluster cluster, Member member) : Machine(world, cluster, member)
{
    /// <summary>Shards that it has taken and no core has yet, and those that have departed and are still open.</summary>
    private readonly List<IDisposable> _inTransit = [];

    private SharedLogStore _store = null!;
    private StoreConnection _connection = null!;
    private long _deafUntil;

    public override SimulatedDisk LogDisk => Cluster.Stores[Member.Region].Disk;

    public bool HasShardsInTransit => _inTransit.Count > 0;

    /// <summary>Why it last failed to take a shard.</summary>
    public string? LastFailure { get; private set; }

    private bool IsDeaf => World.Now < _deafUntil && !World.IsHealed;

    /// <summary>No new map reaches it for a while.</summary>
    public void Deafen(long duration)
    {
        World.Note(Fault.MapsWithheld, this);
        _deafUntil = World.Now + duration;
    }

    /// <summary>Each core hears of it in its own time.</summary>
    public void Hear(ShardMap map)
    {
        if (Loops.Length == 0 || IsDeaf || map.Version <= Map.Version)
            return;

        Map = map;
        Tell(core =>
        {
            if (map.Version > core.Map.Version)
                core.Reroute(map);
        });
    }

    /// <summary>
    /// Replays a shard's log and fences it, while the world goes on, and then gives the shard to a core. Returns that core, or
    /// null if it did not come to that.
    /// </summary>
    /// <param name="beforeTaking">
    /// If given, it first catches up, and calls this. That tells it whether to wait any longer.
    /// </param>
    public CoreLoop? Take(int shard, Func<bool>? beforeTaking = null)
    {
        var loop = World.Dice.PickFrom(Loops);
        var (store, connection) = (_store, _connection);
        IShardLog OpenLog(IRecordSink sink)
        {
            using var claim = store.Open(shard, sink, Budget, loop.Wake);
            for (var left = beforeTaking is null ? World.Dice.Next(2) : World.Dice.Between(1, 3); left > 0; left--)
            {
                claim.CatchUp();
                connection.Dawdle(World.Dice.NextInt64(World.Scenario.Tick));
            }

            for (var left = 16; beforeTaking?.Invoke() == true && left > 0; left--)
                connection.Dawdle(World.Scenario.Tick / 8);
            return claim.Take();
        }

        var taken = TryRecover(shard, OpenLog);
        if (taken is null)
            return null;

        World.Trace.Log?.Invoke($"{this} has taken shard {shard} for {loop}");
        _inTransit.Add(taken);
        World.Scheduler.After(World.Latency(), () => loop.Post(core => Adopt(core, taken)));
        return loop;
    }

    public override void OnTurnEnded(CoreLoop loop)
    {
        while (loop.Core.TryTakeDeparture(out var departure))
        {
            World.Trace.Log?.Invoke($"{this}: shard {departure.Shard} has left {loop}. {departure.Failure?.Message}");
            if (departure.Failure is { } failure)
                World.Note(failure is FencedException ? Fault.OwnerFenced : Fault.LogFailed, this);

            // Until it is closed, the writes that it has started may still land.
            _inTransit.Add(departure);
            World.Scheduler.After(World.Strikes(0.3) ? World.Spell() : World.Latency(), () => Close(departure));
        }

        base.OnTurnEnded(loop);
    }

    public override void Dispose()
    {
        _inTransit.ForEach(Parts.Push);
        _inTransit.Clear();
        base.Dispose();
    }

    protected override CoreLoop[] Boot()
    {
        _connection = new StoreConnection(World, Cluster.Stores[Member.Region], Disk);
        Parts.Push(_store = new SharedLogStore(_connection, World.Scenario.Log));
        Cluster.Stores[Member.Region].RequireIdentity(_store.Identify(World.Scenario.Geography.ToString()));

        Map = Cluster.Placement!.Join(Member);
        var loops = NewLoops(Member.Cores);
        StartCores(loops, Cluster.Clocks.ForMember(loops), shards: []);
        return loops;
    }

    /// <summary>Once it runs, trouble with a log costs it only that shard.</summary>
    protected override bool MayStopFor(Exception cause) => Loops.Length == 0;

    private Shard? TryRecover(int shard, Func<IRecordSink, IShardLog> openLog)
    {
        Shard? taken = null;
        var incarnation = Disk.Incarnation;
        if (World.Strikes(0.03))
            Disk.CrashAfter(World.Dice.Scale(1, 64));
        try
        {
            Disk.RunInBackground(() => taken = Recover(shard, openLog));
        }
        catch (StorageException failure)
        {
            LastFailure = failure.Message;
            World.Note(failure is FencedException ? Fault.ClaimOvertaken : Fault.ClaimFailed, $"{this}: {failure.Message}");
        }
        catch (SimulatedCrashException) when (incarnation == Disk.Incarnation)
        {
            Kill(Fault.CrashInRecovery);
        }

        Disk.CancelCrash();
        return taken;
    }

    private void Adopt(Core core, Shard shard)
    {
        if (!IsServing)
            return;
        _inTransit.Remove(shard);
        core.Evict(shard.Id);

        // A crash in the midst of this would leave a shard copy half made, with nobody to free its memory.
        WithoutCrashing(() => core.Adopt(shard));
    }

    private void Close(Departure departure) => WhenNoJobIsMidway(() =>
    {
        if (_inTransit.Remove(departure))
            departure.Dispose();
    });
}
