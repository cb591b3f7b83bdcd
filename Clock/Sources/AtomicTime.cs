using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Brings clocks onto <see cref="Timescale.Atomic"/>.</summary>
internal static class AtomicTime
{
    public const long BehindTai = 37 * Duration.Second;

    /// <summary>This close to a leap, a clock that counts UTC may or may not have taken it yet.</summary>
    public const long LeapMargin = 5 * Duration.Second;

    private const long Day = 24 * 60 * Duration.Minute;

    public static ClockReading FromTai(ClockReading tai) => tai.Shifted(-BehindTai);

    /// <param name="utcOffset">TAI less UTC, in seconds.</param>
    public static ClockReading FromUtc(ClockReading utc, int utcOffset) => FromTai(utc.Shifted(utcOffset * Duration.Second));

    /// <summary>When a leap that is announced at <paramref name="utc"/> falls. The notice may outlast it by a moment.</summary>
    public static long MidnightOfLeap(long utc) => (((utc - LeapMargin) / Day) + 1) * Day;

    /// <exception cref="ClockFaultException">The leap is too close.</exception>
    public static void KeepClearOf(long leap, long utc)
    {
        if (Math.Abs(utc - leap) < LeapMargin)
            throw new ClockFaultException(ClockFault.UnknownTimescale, "a leap second is passing, and the clock counts UTC");
    }
}
