using K2Fast.Client;

namespace K2Fast.Simulator;

/// <summary>The programs that use the store during a run.</summary>
internal sealed class Population(World world, Cluster cluster, History history)
{
    private readonly Dice _dice = world.Dice;
    private readonly Habits _habits = new(world);
    private readonly List<ClientProcess> _working = [];
    private readonly List<ClientProcess> _all = [];
    private readonly List<Watches> _watches = [];

    public bool IsIdle => _working.Count == 0;

    /// <summary>Those of the clients that are still watching, or vanished while they were.</summary>
    public IReadOnlyList<Watches> Watches => _watches;

    /// <summary>Whether any client is meant to follow a feed.</summary>
    public bool HasFeeds => _habits.FeedRate > 0;

    public bool HasRequestsInFlight => _all.Exists(process => process.HasRequestsInFlight);

    /// <summary>Starts a client whose users go on until the faults have ended.</summary>
    public void StartOne()
    {
        var deadline = _dice.Scale(8, 128) * world.Scenario.Tick;
        Start(deadline, (_, newUser) =>
        {
            if (_dice.Chance(_habits.FeedRate))
                newUser().StartFeed();
            var work = Enumerable.Range(0, _dice.Between(2, 4)).Select(_ => newUser().WorkAsync());
            if (_habits.HasLock)
                work = work.Append(newUser().KeepLockingAsync());
            return Task.WhenAll(_dice.OneIn(4) ? [.. work, newUser().KeepCountingAsync()] : work);
        });
    }

    /// <summary>Starts a client whose transactions have no excuse to fail.</summary>
    public void StartDemanding(long deadline) => Start(deadline, (_, newUser) => newUser().DemandServiceAsync());

    /// <summary>Once the program has returned, its client stays for as long as it has waits or feeds.</summary>
    public void Start(long deadline, Func<K2Client, Func<User>, Task> program)
    {
        var process = new ClientProcess(world, cluster, _all.Count);
        _all.Add(process);
        _working.Add(process);
        world.Scheduler.Watch(RunAsync());

        async Task RunAsync()
        {
            await using (var db = await process.ConnectAsync(deadline))
            {
                using var watches = new Watches(world, process, db, history);
                _watches.Add(watches);
                await program(db, () => new User(world, process, db, _habits, history, watches));
                _working.Remove(process);
                await watches.Ended;
                _watches.Remove(watches);
            }

            process.Exit();
        }
    }

    public void BreakConnection() => _dice.PickFrom(_working).BreakConnection();

    /// <summary>Kills a client wherever it is, and starts another in its place.</summary>
    public void VanishOne()
    {
        var process = _dice.PickFrom(_working);
        var isNoticed = _dice.OneIn(2);
        world.Note(isNoticed ? Fault.ClientVanished : Fault.ClientVanishedUnnoticed, process);
        _working.Remove(process);
        process.FallSilent();
        if (isNoticed)
            process.Exit();
        StartOne();
    }

    /// <summary>Closes the connections of the clients that vanished unnoticed, as keep-alive probes do in the end.</summary>
    public void NoticeTheVanished() => _all.FindAll(process => process.HasEnded).ForEach(process => process.Exit());
}
