using System.Net;
using System.Net.Sockets;
using System.Text;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Keeps systemd told of a server's state, in the datagrams of sd_notify(3).</summary>
/// <param name="socketPath">With <c>@</c> in front if the name is abstract.</param>
/// <param name="watchdog">How long a silence systemd bears, or null if it keeps no watch.</param>
internal sealed class ServiceManager(string socketPath, TimeSpan? watchdog, ILogger logger)
{
    /// <summary>Several pings fit in the watchdog's timeout, so that one may be late or lost.</summary>
    private const int FeedsPerPeriod = 4;

    private bool _hasWarned;

    /// <summary>Null unless systemd started this process, and waits to hear from it.</summary>
    public static ServiceManager? OfThisProcess(ILoggerFactory logging)
    {
        if (Environment.GetEnvironmentVariable("NOTIFY_SOCKET") is not { Length: > 0 } path)
            return null;

        var watched = Environment.GetEnvironmentVariable("WATCHDOG_PID");
        var isWatched = long.TryParse(Environment.GetEnvironmentVariable("WATCHDOG_USEC"), out var period)
            && period > 0 && (watched is null || watched == $"{Environment.ProcessId}");
        var watchdog = TimeSpan.FromMicroseconds(Math.Clamp(period, 10 * TimeSpan.MicrosecondsPerMillisecond, uint.MaxValue));
        return new ServiceManager(path, isWatched ? watchdog : null, logging.CreateLogger<ServiceManager>());
    }

    /// <summary>Says that the server is ready, and then feeds the watchdog for as long as all its loops turn.</summary>
    /// <param name="turn">Completes when every loop has turned once more.</param>
    /// <param name="stop">Says that the server has been asked to stop.</param>
    /// <returns>Completes after <paramref name="stop"/> or <paramref name="ended"/>.</returns>
    public async Task ReportAsync(IPEndPoint address, Func<Task> turn, Task ended, CancellationToken stop)
    {
        Send($"READY=1\nSTATUS=listening on {address}");
        var over = Task.WhenAny(ended, Task.Delay(Timeout.Infinite, stop));
        while (watchdog is { } period && await Task.WhenAny(over, turn()).ConfigureAwait(false) != over)
        {
            Send("WATCHDOG=1");
            await Task.WhenAny(over, Task.Delay(period / FeedsPerPeriod, stop)).ConfigureAwait(false);
        }

        await over.ConfigureAwait(false);
        if (stop.IsCancellationRequested)
            Send("STOPPING=1\nSTATUS=");
    }

    /// <summary>Each message has a socket of its own, since systemd may have been restarted since the last.</summary>
    private void Send(string message)
    {
        try
        {
            using var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified) { SendTimeout = 5000 };
            var address = new UnixDomainSocketEndPoint(socketPath is ['@', .. var name] ? $"\0{name}" : socketPath);
            socket.SendTo(Encoding.UTF8.GetBytes(message), address);
        }
        catch (Exception failure) when (failure is SocketException or ArgumentOutOfRangeException)
        {
            if (!_hasWarned)
                logger.ZLogWarning($"cannot report to systemd at NOTIFY_SOCKET: {failure.Message}");
            _hasWarned = true;
        }
    }
}
