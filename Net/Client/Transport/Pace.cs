using System.Diagnostics;

namespace K2Fast.Client;

/// <summary>
/// Judges whether a link's callers are quick enough to be resumed one after another on its receiver. Slow ones would queue behind
/// each other, so they are sent to the thread pool for a while.
/// </summary>
internal sealed class Pace
{
    private const int CallersPerSample = 256;
    private const int StallsPerSample = 2;

    private static readonly long SlowSample = Stopwatch.Frequency * CallersPerSample / 10_000;
    private static readonly long Respite = Stopwatch.Frequency / 4;

    private long _poolUntil;
    private long _spent;
    private int _callers;
    private int _stalls;

    public bool PrefersPool(long now) => now < _poolUntil;

    public void CountBurst(int callers, long start)
    {
        _spent += Stopwatch.GetTimestamp() - start;
        _callers += callers;
        if (_callers >= CallersPerSample)
            EndSample(wasSlow: _spent > SlowSample * _callers / CallersPerSample);
    }

    /// <summary>A caller kept the receiver until it was replaced.</summary>
    public void CountStall()
    {
        if (++_stalls == StallsPerSample)
            EndSample(wasSlow: true);
    }

    private void EndSample(bool wasSlow)
    {
        if (wasSlow)
            _poolUntil = Stopwatch.GetTimestamp() + Respite;
        _spent = _callers = _stalls = 0;
    }
}
