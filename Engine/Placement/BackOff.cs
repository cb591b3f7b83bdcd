using K2Fast.Clock;

namespace K2Fast.Engine;

internal readonly record struct Pauses(long First, long Longest);

/// <summary>A pause that doubles with each failure in a row. A failure that comes long after the last starts a new row.</summary>
internal sealed class BackOff(IMonotonicTime time, Pauses pauses)
{
    private long _failedAt;

    public int Failures { get; private set; }

    public long Pause { get; private set; }

    public bool IsOver => Failures == 0 || time.Nanoseconds - _failedAt >= Pause;

    public void Fail()
    {
        var isInRow = Failures > 0 && time.Nanoseconds - _failedAt < 4 * pauses.Longest;
        Failures = isInRow ? Failures + 1 : 1;
        Pause = isInRow ? Math.Min(2 * Pause, pauses.Longest) : pauses.First;
        _failedAt = time.Nanoseconds;
    }

    public void Reset() => (Failures, Pause) = (0, 0);
}
