using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>The thread of one process that runs its registration, and then its placement.</summary>
/// <param name="died">For what ends the process.</param>
internal sealed class PlacementThread(World world, Action<Exception> died)
{
    private readonly Queue<Action> _inbox = new();
    private IPolled? _machine;
    private Action? _afterPoll;
    private long _alarm = Duration.Never;
    private long _pausedUntil;

    public bool HasEnded { get; private set; }

    public void Run(IPolled machine, Action afterPoll)
    {
        (_machine, _afterPoll) = (machine, afterPoll);
        Wake();
    }

    public void Post(Action input)
    {
        _inbox.Enqueue(input);
        Wake();
    }

    public void Wake() => WakeAt(world.Now);

    public void Pause(long duration) => _pausedUntil = world.Now + duration;

    public void End() => HasEnded = true;

    private void WakeAt(long time)
    {
        time = Math.Max(time, Math.Max(world.Now, _pausedUntil));
        if (time < _alarm && !HasEnded)
            world.Scheduler.At(_alarm = time, Turn);
    }

    private void Turn()
    {
        if (_alarm != world.Now || HasEnded)
            return;
        _alarm = Duration.Never;
        if (world.Now < _pausedUntil)
        {
            Wake();
            return;
        }

        try
        {
            while (_inbox.TryDequeue(out var input))
                input();
            _machine!.Poll();
        }
        catch (Exception cause) when (cause is PlacementException or SimulatedCrashException or StorageException)
        {
            died(cause);
            return;
        }

        WakeAt(_machine.NextDeadline);
        _afterPoll!();
    }
}
