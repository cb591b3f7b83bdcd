using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>The sockets, timers and thread of one client program. Once it has ended, none of its code runs again.</summary>
internal sealed class ClientProcess(World world, Cluster cluster, int number) : TimeProvider, ITransport
{
    private readonly List<Wire> _wires = [];
    private readonly int _region = world.Dice.Next(world.Scenario.Geography.Regions);
    private long _frozenUntil;

    public bool HasEnded { get; private set; }

    /// <summary>A call that was made beside a failed one may outlast the program, and still commit on a retry.</summary>
    public int OpenCalls { get; set; }

    public bool HasRequestsInFlight => (OpenCalls > 0 && !HasEnded) || _wires.Exists(wire => wire.HasRequestsInFlight);

    public override long TimestampFrequency => Duration.Second;

    public override long GetTimestamp() => world.Now;

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
    {
        var timer = new Timer(this, () => callback(state));
        timer.Change(dueTime, period);
        return timer;
    }

    public ILink Open(ServerAddress address, ILinkListener listener)
    {
        var machine = cluster.Machines.First(machine => machine.Member.Name == address.Host);
        _wires.Add(new Wire(world, cluster.Network, _region, machine, $"{this}.{_wires.Count}", listener));
        return _wires[^1];
    }

    public void Post(IThreadPoolWorkItem work) => After(0, work.Execute);

    public void After(long delay, Action action) => world.Scheduler.After(delay, () =>
    {
        if (!HasEnded)
            action();
    });

    public Task SleepAsync(long duration)
    {
        var woken = new TaskCompletionSource();
        After(duration, woken.SetResult);
        return woken.Task;
    }

    /// <summary>Tries until a server answers.</summary>
    public async Task<K2Client> ConnectAsync(long deadline)
    {
        var options = new K2ClientOptions { Deadline = TimeSpan.FromTicks(deadline / TimeSpan.NanosecondsPerTick) };
        var near = world.Scenario.Geography.Members.Where(member => member.Region == _region).ToArray();
        world.Dice.Shuffle(near);
        var servers = string.Join(',', near.Take(world.Dice.Between(1, near.Length)).Select(member => member.Address));
        while (true)
        {
            try
            {
                return await K2Client.ConnectAsync(servers, options, this, this, world.Dice);
            }
            catch (K2Exception failure) when (failure.Code == ErrorCode.Unavailable)
            {
                await SleepAsync(world.Scenario.Tick);
            }
        }
    }

    public void BreakConnection()
    {
        if (_wires.FindAll(wire => wire.IsInUse) is [_, ..] wires)
            world.Dice.PickFrom(wires).Break();
    }

    public void FreezeTimers(long duration)
    {
        world.Note(Fault.TimersFrozen, this);
        _frozenUntil = Math.Max(_frozenUntil, world.Now + duration);
    }

    /// <summary>Its host goes dark. Its connections stay open at the server until <see cref="Exit"/>.</summary>
    public void FallSilent()
    {
        HasEnded = true;
        _wires.ForEach(wire => wire.FallSilent());
    }

    public void Exit()
    {
        HasEnded = true;
        _wires.ForEach(wire => wire.Dispose());
    }

    public override string ToString() => $"client {number}";

    private void WhenThawed(Action action)
    {
        if (world.Now < _frozenUntil)
            After(_frozenUntil - world.Now, action);
        else
            action();
    }

    private sealed class Timer(ClientProcess process, Action callback) : ITimer
    {
        private int _setting;

        public bool Change(TimeSpan dueTime, TimeSpan period)
        {
            Arm(++_setting, dueTime, period);
            return true;
        }

        public void Dispose() => _setting++;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }

        private void Arm(int setting, TimeSpan dueTime, TimeSpan period)
        {
            if (dueTime == Timeout.InfiniteTimeSpan)
                return;
            process.After(dueTime.Ticks * TimeSpan.NanosecondsPerTick, () => process.WhenThawed(() =>
            {
                if (setting != _setting)
                    return;
                Arm(setting, period, period);
                callback();
            }));
        }
    }
}
