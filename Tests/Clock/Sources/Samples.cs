using System.Globalization;
using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Tests.Clock;

internal static class Samples
{
    public static long Time(string text) =>
        (DateTime.Parse(text, CultureInfo.InvariantCulture) - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;

    /// <summary>An instant reading, on a machine whose raw count keeps step with it.</summary>
    public static ClockReading At(long time) => new(time, time, time);

    public static ClockFault FaultOf<T>(Func<T> attempt)
    {
        try
        {
            attempt();
            return ClockFault.None;
        }
        catch (ClockFaultException unfit)
        {
            return unfit.Fault;
        }
    }

    /// <summary>A copy with a few bytes changed, often to the extremes, and sometimes cut short.</summary>
    public static byte[] Mangled(byte[] bytes, Random random)
    {
        var copy = bytes[..(random.Next(10) == 0 ? random.Next(bytes.Length) : bytes.Length)];
        for (var changes = random.Next(4); changes > 0 && copy.Length > 0; changes--)
        {
            var run = copy.AsSpan(random.Next(copy.Length));
            run[..Math.Min(run.Length, 1 << random.Next(4))].Fill(random.GetItems<byte>([0, 0xFF], 1)[0]);
            run[0] = random.GetItems<byte>([0x80, 0x7F, 0x7E, (byte)random.Next(256)], 1)[0];
        }

        return copy;
    }
}
