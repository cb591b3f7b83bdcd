namespace K2Fast.Clock;

/// <summary>Notices that the machine has been suspended, which the raw count leaves out.</summary>
internal sealed class SuspendWatch(ILocalTime time)
{
    private const int Tries = 8;

    private long _sleptAtMost = Measure(time);

    /// <summary>
    /// Whether it has slept since the last call. Being interrupted between two clock reads never passes for sleep.
    /// </summary>
    public bool HasSlept()
    {
        if (time.SleptAtLeast <= _sleptAtMost)
            return false;
        _sleptAtMost = Measure(time);
        return true;
    }

    private static long Measure(ILocalTime time)
    {
        var least = long.MaxValue;
        for (var i = 0; i < Tries; i++)
            least = Math.Min(least, time.SleptAtMost);
        return least;
    }
}
