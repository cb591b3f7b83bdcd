namespace K2Fast.Client;

/// <summary>
/// Judges whether a link's callers are quick enough to be resumed one after another on its receiver. Slow ones would queue behind
/// each other, so they go to the thread pool for a while. It works from what the watchdog sees, which costs a receiver nothing.
/// </summary>
internal sealed class Pace
{
    /// <summary>A receiver that is still busy after fewer callers than this in a tick has slow ones.</summary>
    private const int QuickCallersPerTick = 20;

    private const int SlowTicksBeforePool = 6;
    private const int SlowTicksPerStall = 3;
    private const int RespiteMilliseconds = 500;

    private long _poolUntil;
    private int _slowTicks;

    public bool PrefersPool => Volatile.Read(ref _poolUntil) is var until and > 0 && Environment.TickCount64 < until;

    /// <summary>A busy tick with no progress proves nothing, since the receiver may only have lost its processor.</summary>
    public void CountTick(bool isBusy, long callers)
    {
        if (!isBusy || callers >= QuickCallersPerTick)
            _slowTicks = 0;
        else if (callers > 0)
            CountSlow(1);
    }

    /// <summary>A caller kept the receiver until it was replaced.</summary>
    public void CountStall() => CountSlow(SlowTicksPerStall);

    private void CountSlow(int ticks)
    {
        _slowTicks += ticks;
        if (_slowTicks >= SlowTicksBeforePool)
            Volatile.Write(ref _poolUntil, Environment.TickCount64 + RespiteMilliseconds);
    }
}
