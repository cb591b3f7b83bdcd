using K2Fast.Client;

namespace K2Fast.Simulator;

/// <summary>The programs that use the store during a run.</summary>
internal sealed class Population(World world, Cluster cluster, History history)
{
    private readonly Dice _dice = world.Dice;
    private readonly Habits _habits = new(world);
    private readonly List<ClientProcess> _working = [];
    private readonly List<ClientProcess> _all = [];

    public bool IsIdle => _working.Count == 0;

    public bool HasRequestsInFlight => _all.Exists(process => process.HasRequestsInFlight);

    /// <summary>Starts a client whose users go on until the faults have ended.</summary>
    public void StartOne()
    {
        var deadline = _dice.Scale(8, 128) * world.Scenario.Tick;
        Start(deadline, (process, db) =>
        {
            var work = Enumerable.Range(0, _dice.Between(2, 4)).Select(_ => NewUser().WorkAsync());
            return Task.WhenAll(_dice.OneIn(4) ? [.. work, NewUser().KeepCountingAsync()] : work);

            User NewUser() => new(world, process, db, _habits, history);
        });
    }

    /// <summary>Starts a client whose transactions have no excuse to fail.</summary>
    public void StartDemanding(long deadline) =>
        Start(deadline, (process, db) => new User(world, process, db, _habits, history).DemandServiceAsync());

    public void Start(long deadline, Func<ClientProcess, K2Client, Task> program)
    {
        var process = new ClientProcess(world, cluster, _all.Count);
        _all.Add(process);
        _working.Add(process);
        world.Scheduler.Watch(RunAsync());

        async Task RunAsync()
        {
            await using (var db = await process.ConnectAsync(deadline))
                await program(process, db);
            process.Exit();
            _working.Remove(process);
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
