using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Linux's <c>CLOCK_MONOTONIC_RAW</c>: the hardware's own count, which a time daemon neither steps nor slews.</summary>
internal sealed partial class RawMonotonicTime : IMonotonicTime
{
    private const int MonotonicRaw = 4;

    public long Nanoseconds
    {
        get
        {
            if (GetTime(MonotonicRaw, out var time) != 0)
                throw new PlatformNotSupportedException("this system has no CLOCK_MONOTONIC_RAW");
            return (time.Seconds * Duration.Second) + time.Nanoseconds;
        }
    }

    // The call neither blocks nor calls back, and takes less time than telling the garbage collector about it would.
    [LibraryImport("libc", EntryPoint = "clock_gettime")]
    [SuppressGCTransition]
    private static partial int GetTime(int clock, out TimeSpec time);

    private readonly record struct TimeSpec(long Seconds, long Nanoseconds);
}
