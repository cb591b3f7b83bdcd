using System.Diagnostics;
using System.Net;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Clock;

internal static class OracleWatch
{
    public static long WallClock => new KernelClocks().Bracket(KernelClocks.Realtime, "the wall clock").Time;

    public static async Task<OracleHealth> AskAsync(string address)
    {
        var endPoint = IPEndPoint.Parse(address);
        using var deadline = new CancellationTokenSource(K2FastProcess.Timeout);
        return await OracleHealth.AskAsync(endPoint, tls: null, deadline.Token);
    }

    /// <summary>Asks until the oracle gives that fault.</summary>
    public static async Task<OracleHealth> UntilAsync(string address, ClockFault fault)
    {
        for (var waited = Stopwatch.StartNew(); ; await Task.Delay(20))
        {
            var health = await AskAsync(address);
            if (health.Fault == fault)
                return health;
            Assert.That(waited.Elapsed, Is.LessThan(TimeSpan.FromSeconds(45)), $"waited for {fault}, and still get {health}");
        }
    }

    /// <summary>Waits for an interval, which must hold the wall clock's time plus <paramref name="offset"/>.</summary>
    public static async Task<OracleHealth> UntilRightAsync(string address, long offset = 0)
    {
        for (; ; await UntilAsync(address, ClockFault.None))
        {
            var before = WallClock + offset;
            var health = await AskAsync(address);
            var after = WallClock + offset;
            if (health.Fault != ClockFault.None)
                continue;

            Assert.That(health.Interval.Latest, Is.GreaterThanOrEqualTo(before), health.Details);
            Assert.That(health.Interval.Earliest, Is.LessThanOrEqualTo(after), health.Details);
            return health;
        }
    }
}
