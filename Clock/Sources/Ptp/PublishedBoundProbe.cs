using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>A clock that something else keeps right, and whose driver publishes its error in a file, in nanoseconds.</summary>
/// <param name="utc">Null if the clock counts TAI.</param>
internal sealed class PublishedBoundProbe(IReadableClock clock, string boundPath, UtcConverter? utc) : IProbe
{
    private const int LongestFile = 64;

    public long Period => Duration.Second / 16;

    public Sample Take()
    {
        // The clock is read before its bound, since a driver publishes the bound of the read that it served last.
        var reading = clock.Read();
        var text = SmallFile.Read(boundPath, LongestFile).Trim();

        // No clock is exact, so zero is a bound that was never filled in.
        if (!text.All(char.IsAsciiDigit) || !uint.TryParse(text, CultureInfo.InvariantCulture, out var bound) || bound == 0)
            throw new ClockFaultException(ClockFault.Unreadable, $"{boundPath} holds no bound in nanoseconds");

        return new Sample(
            utc?.ToAtomic(reading, isLeapAnnounced: false) ?? AtomicTime.FromTai(reading),
            bound,
            $"{clock.Name}, read in {TimeText.Span(reading.Took)}, is within {TimeText.Span(bound)} by {boundPath}");
    }

    public void Dispose() => clock.Dispose();
}
