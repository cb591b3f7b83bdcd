using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>
/// Takes this machine's clock for true time. It keeps no state, so all oracles of the machine agree, whenever they started.
/// </summary>
internal sealed class HostProbe(KernelClocks clocks, long epsilon) : IProbe
{
    private const string Name = "this machine's clock";

    private readonly string _details = $"{Name}, taken to be within {TimeText.Span(epsilon)}";

    /// <summary>A read costs next to nothing, so reads are frequent, and drift adds only 4 µs to the stated bound.</summary>
    public long Period => 20 * Duration.Millisecond;

    /// <summary>
    /// The kernel's TAI clock runs on through a leap second, where the wall clock steps. It is 37 s ahead only once a daemon has
    /// told the kernel so; until then it differs from the wall clock just by the leaps since the machine started.
    /// </summary>
    public static long OffsetOfTai(long tai, long wall) => tai - wall > AtomicTime.BehindTai / 2 ? -AtomicTime.BehindTai : 0;

    public Sample Take()
    {
        var tai = clocks.Bracket(KernelClocks.Tai, Name);
        var wall = clocks.Bracket(KernelClocks.Realtime, Name, tries: 1);
        return new Sample(tai.Shifted(OffsetOfTai(tai.Time, wall.Time + tai.After - wall.After)), epsilon, _details);
    }

    public void Dispose()
    {
    }
}
