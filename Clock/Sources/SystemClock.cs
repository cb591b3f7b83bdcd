namespace K2Fast.Clock;

/// <summary>The wall clock, which counts UTC.</summary>
internal sealed class SystemClock(KernelClocks clocks) : IReadableClock
{
    public string Name => "the system clock";

    public ClockReading Read() => clocks.Bracket(KernelClocks.Realtime, Name);

    public void Dispose()
    {
    }
}
