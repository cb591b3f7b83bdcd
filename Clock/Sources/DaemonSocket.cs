using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>Asks a time daemon on this host questions in datagrams. After any failure it connects anew.</summary>
/// <param name="locate">Gives a Unix socket, or a UDP port on loopback. It is asked for each connection.</param>
internal sealed class DaemonSocket(string daemon, Func<EndPoint> locate) : IDisposable
{
    private const int TimeoutMilliseconds = 500;

    private readonly byte[] _reply = new byte[1500];
    private Socket? _socket;
    private EndPoint? _address;
    private bool _isBoundElsewhere;
    private bool _prefersAbstractName;

    /// <summary>Returns the first datagram that answers a request. It is good until the next call.</summary>
    /// <param name="requests">Forms of one question, for a daemon that ignores all but the form that it expects.</param>
    /// <exception cref="ClockFaultException">None came.</exception>
    public ReadOnlySpan<byte> Ask(ReadOnlySpan<byte[]> requests, Func<ReadOnlySpan<byte>, bool> isAnswer)
    {
        for (var mayRetry = _socket is null; ; mayRetry = false)
        {
            try
            {
                return Exchange(requests, isAnswer);
            }
            catch (Exception failure) when (failure is SocketException or IOException or UnauthorizedAccessException)
            {
                Dispose();
                var error = (failure as SocketException)?.SocketErrorCode;
                var isSilent = error is SocketError.TimedOut or SocketError.WouldBlock;
                if (mayRetry && isSilent && _isBoundElsewhere)
                {
                    _prefersAbstractName = !_prefersAbstractName;
                    continue;
                }

                var cause = error switch
                {
                    _ when isSilent => "it does not answer",
                    SocketError.AddressNotAvailable => "there is no such socket",
                    SocketError.ConnectionRefused => "it is not running",
                    _ => failure.Message,
                };
                throw new ClockFaultException(ClockFault.Unreadable, $"cannot ask {daemon} at {_address}: {cause}");
            }
        }
    }

    /// <summary>The framework removes the file that the socket was bound to.</summary>
    public void Dispose()
    {
        _socket?.Dispose();
        _socket = null;
    }

    private static bool TryBindIn(Socket socket, string? folder, string name)
    {
        var path = Path.Join(folder, name);
        try
        {
            socket.Bind(new UnixDomainSocketEndPoint(path));
        }
        catch (Exception failure) when (failure is SocketException or ArgumentOutOfRangeException)
        {
            return false;
        }

        // The daemon may run as another user. Once the socket is connected, it takes datagrams from nobody else.
        if (OperatingSystem.IsLinux())
            File.SetUnixFileMode(path, UnixFileMode.UserWrite | UnixFileMode.GroupWrite | UnixFileMode.OtherWrite);
        return true;
    }

    private ReadOnlySpan<byte> Exchange(ReadOnlySpan<byte[]> requests, Func<ReadOnlySpan<byte>, bool> isAnswer)
    {
        var socket = _socket ?? Connect();
        foreach (var request in requests)
            socket.Send(request);
        for (var asked = Stopwatch.GetTimestamp(); Stopwatch.GetElapsedTime(asked).TotalMilliseconds < TimeoutMilliseconds;)
        {
            var reply = _reply.AsSpan(0, socket.Receive(_reply));
            if (isAnswer(reply))
                return reply;
        }

        throw new SocketException((int)SocketError.TimedOut);
    }

    private Socket Connect()
    {
        _address = locate();
        var socket = _socket = new Socket(_address.AddressFamily, SocketType.Dgram, ProtocolType.Unspecified);
        socket.SendTimeout = socket.ReceiveTimeout = TimeoutMilliseconds;
        if (_address is UnixDomainSocketEndPoint path)
            Bind(socket, path.ToString());
        socket.Connect(_address);
        return socket;
    }

    /// <summary>
    /// A daemon can reply only to a socket with a name that it can reach. Its own folder is sure to do, if this user may write
    /// there. A temporary folder fails if the daemon has a /tmp of its own, or is not root and may not enter it. An abstract name
    /// fails from another network namespace. Only silence shows either, so the two take turns.
    /// </summary>
    private void Bind(Socket socket, string daemonPath)
    {
        var name = $"k2fast.{Random.Shared.Next():x8}";
        _isBoundElsewhere = !TryBindIn(socket, Path.GetDirectoryName(Path.GetFullPath(daemonPath)), name);
        if (_isBoundElsewhere && (_prefersAbstractName || !TryBindIn(socket, Path.GetTempPath(), name)))
            socket.Bind(new UnixDomainSocketEndPoint($"\0{name}"));
    }
}
