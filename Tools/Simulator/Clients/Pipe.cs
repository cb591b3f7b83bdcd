namespace K2Fast.Simulator;

/// <summary>One direction of a connection. Frames arrive in order, and then perhaps the news that it has ended.</summary>
/// <param name="crossing">When something sent now has covered the distance.</param>
internal sealed class Pipe(World world, object name, Func<long> crossing, Action<byte[]> onFrame, Action onEnd)
{
    // A null frame is the end.
    private readonly List<(long Due, byte[]? Frame)> _inFlight = [];
    private long _heldUntil;
    private bool _isShut;
    private bool _isEnding;
    private bool _isMoving;

    public int Bytes => _inFlight.Sum(item => item.Frame?.Length ?? 0);

    public void Send(byte[] frame)
    {
        if (_isShut)
            return;
        if (world.Strikes(world.Scenario.SlowFrameRate))
        {
            world.Note(Fault.ConnectionSlow, name);
            Hold(world.Spell());
        }

        Add(frame);
    }

    public void Hold(long duration) => _heldUntil = Math.Max(_heldUntil, world.Now + duration);

    /// <summary>Takes no more frames, and loses any number of the last ones in flight. Returns whether it lost some.</summary>
    public bool Cut()
    {
        _isShut = true;
        var frames = _inFlight.Count(item => item.Frame is not null);
        var lost = world.Dice.Between(0, frames);
        _inFlight.RemoveRange(frames - lost, lost);
        return lost > 0;
    }

    /// <summary>Tells the far side, after what is in flight, that nothing more will come.</summary>
    public void End()
    {
        if (!_isEnding)
            Add(null);
        _isShut = _isEnding = true;
    }

    private void Add(byte[]? frame)
    {
        _inFlight.Add((crossing() + world.Latency(), frame));
        if (!_isMoving)
            MoveLater();
    }

    private void MoveLater()
    {
        _isMoving = _inFlight.Count > 0;
        if (_isMoving)
            world.Scheduler.At(Math.Max(_inFlight[0].Due, _heldUntil), Move);
    }

    private void Move()
    {
        if (_inFlight is [var (due, frame), ..] && Math.Max(due, _heldUntil) <= world.Now)
        {
            _inFlight.RemoveAt(0);
            if (frame is null)
                onEnd();
            else
                onFrame(frame);
        }

        MoveLater();
    }
}
