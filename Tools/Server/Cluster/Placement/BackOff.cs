using System.Diagnostics;

namespace K2Fast.Server;

/// <summary>A pause that doubles with each failure in a row. One that comes long after the last starts a new row.</summary>
internal sealed class BackOff(TimeSpan first, TimeSpan longest)
{
    private long _failedAt;

    public int Failures { get; private set; }

    public TimeSpan Pause { get; private set; }

    public bool IsOver => Stopwatch.GetElapsedTime(_failedAt) >= Pause;

    /// <summary>Its longest pause is well within the time that nodes are given to come back after etcd has.</summary>
    public static BackOff ForEtcd() => new(first: TimeSpan.FromMilliseconds(100), longest: TimeSpan.FromSeconds(1));

    public void Fail()
    {
        var isInRow = Failures > 0 && Stopwatch.GetElapsedTime(_failedAt) < 4 * longest;
        Failures = isInRow ? Failures + 1 : 1;
        Pause = isInRow ? TimeSpan.FromTicks(Math.Min(2 * Pause.Ticks, longest.Ticks)) : first;
        _failedAt = Stopwatch.GetTimestamp();
    }

    public void Reset() => (Failures, Pause) = (0, TimeSpan.Zero);
}
