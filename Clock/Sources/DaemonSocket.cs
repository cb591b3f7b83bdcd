using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Asks a time daemon on this host questions in datagrams. After any failure it connects anew.</summary>
/// <param name="address">A Unix socket, or a UDP port on loopback.</param>
internal sealed class DaemonSocket(string daemon, EndPoint address) : IDisposable
{
    private const int PatienceMilliseconds = 500;

    private readonly byte[] _reply = new byte[1500];
    private Socket? _socket;

    /// <summary>Returns the first datagram that answers the request. It is good until the next call.</summary>
    /// <exception cref="ClockFaultException">None came.</exception>
    public ReadOnlySpan<byte> Ask(ReadOnlySpan<byte> request, Func<ReadOnlySpan<byte>, bool> isAnswer)
    {
        try
        {
            _socket ??= Connect();
            _socket.Send(request);
            for (var asked = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(asked).TotalMilliseconds < PatienceMilliseconds;)
            {
                var reply = _reply.AsSpan(0, _socket.Receive(_reply));
                if (isAnswer(reply))
                    return reply;
            }

            throw new SocketException((int)SocketError.TimedOut);
        }
        catch (Exception failure) when (failure is SocketException or IOException or UnauthorizedAccessException)
        {
            Dispose();
            var cause = (failure as SocketException)?.SocketErrorCode switch
            {
                SocketError.TimedOut or SocketError.WouldBlock => "it does not answer",
                SocketError.AddressNotAvailable => "there is no such socket",
                SocketError.ConnectionRefused => "it is not running",
                _ => failure.Message,
            };
            throw new ClockFaultException(ClockFault.Unreadable, $"cannot ask {daemon} at {address}: {cause}");
        }
    }

    /// <summary>The framework removes the file that the socket was bound to.</summary>
    public void Dispose()
    {
        _socket?.Dispose();
        _socket = null;
    }

    /// <summary>A daemon can reply only to a socket with a name that it can reach, and it may see a /tmp of its own.</summary>
    private static void BindNear(Socket socket, string daemonPath)
    {
        try
        {
            BindIn(socket, Path.GetDirectoryName(Path.GetFullPath(daemonPath)));
        }
        catch (Exception failure) when (failure is SocketException or ArgumentOutOfRangeException)
        {
            BindIn(socket, Path.GetTempPath());
        }
    }

    private static void BindIn(Socket socket, string? folder)
    {
        var path = Path.Join(folder, $"k2fast.{Random.Shared.Next():x8}");
        socket.Bind(new UnixDomainSocketEndPoint(path));

        // The daemon may run as another user. Once the socket is connected, it takes datagrams from nobody else.
        if (OperatingSystem.IsLinux())
            File.SetUnixFileMode(path, UnixFileMode.UserWrite | UnixFileMode.GroupWrite | UnixFileMode.OtherWrite);
    }

    private Socket Connect()
    {
        var socket = _socket = new Socket(address.AddressFamily, SocketType.Dgram, ProtocolType.Unspecified);
        socket.SendTimeout = socket.ReceiveTimeout = PatienceMilliseconds;
        if (address is UnixDomainSocketEndPoint path)
            BindNear(socket, path.ToString());
        socket.Connect(address);
        return socket;
    }
}
