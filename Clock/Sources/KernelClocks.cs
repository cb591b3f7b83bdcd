using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>The raw monotonic count, and the time that it has missed because the machine was suspended.</summary>
internal interface ILocalTime : IMonotonicTime
{
    long SleptAtLeast { get; }

    long SleptAtMost { get; }
}

/// <summary>Linux's clocks, by id.</summary>
internal sealed partial class KernelClocks : ILocalTime
{
    public const int Realtime = 0, MonotonicRaw = 4, Tai = 11;

    private const int Monotonic = 1, Boottime = 7;

    private readonly RawMonotonicTime _raw = new();

    public long Nanoseconds => _raw.Nanoseconds;

    // These two clocks are slewed alike, and part only in a suspend. The order of the reads decides which way a delay errs.
    public long SleptAtLeast => Now(Boottime) - Now(Monotonic);

    public long SleptAtMost => -Now(Monotonic) + Now(Boottime);

    /// <summary>False for a time before 1970 or after <see cref="ClockReading.LatestTime"/>.</summary>
    public static bool TryJoin(long seconds, long nanoseconds, out long time)
    {
        var isValid =
            seconds is >= 0 and < ClockReading.LatestTime / Duration.Second && nanoseconds is >= 0 and < Duration.Second;
        time = isValid ? (seconds * Duration.Second) + nanoseconds : 0;
        return isValid;
    }

    /// <summary>
    /// Reads a clock between two raw counts. Of a few tries it keeps the quickest, since any may be interrupted.
    /// </summary>
    /// <exception cref="ClockFaultException">There is no such clock, or its driver fails.</exception>
    public ClockReading Bracket(int clock, string name, int tries = 3)
    {
        ClockReading best = default;
        for (var attempt = 0; attempt < tries; attempt++)
        {
            var before = Nanoseconds;
            var result = GetTime(clock, out var shown);
            var after = Nanoseconds;
            if (result != 0)
            {
                var cause = Marshal.GetLastPInvokeErrorMessage();
                throw new ClockFaultException(ClockFault.Unreadable, $"cannot read {name}: {cause}");
            }

            if (!TryJoin(shown.Seconds, shown.Nanoseconds, out var time))
                throw new ClockFaultException(ClockFault.Unreadable, $"{name} shows a time outside the years 1970 to 2200");
            if (attempt == 0 || after - before < best.Took)
                best = new ClockReading(before, time, after);
        }

        return best;
    }

    private static long Now(int clock) => GetTime(clock, out var time) == 0
        ? (time.Seconds * Duration.Second) + time.Nanoseconds
        : throw new PlatformNotSupportedException($"this system has no clock {clock}");

    [LibraryImport("libc", EntryPoint = "clock_gettime", SetLastError = true)]
    private static partial int GetTime(int clock, out TimeSpec time);

    private readonly record struct TimeSpec(long Seconds, long Nanoseconds);
}
