using System.Net;
using System.Net.Sockets;

namespace K2Fast.Runtime;

/// <summary>A TCP port. Clients can connect from the moment that it is opened, and wait until a loop accepts them.</summary>
internal sealed class Listener : IDisposable
{
    private const int WaitingConnections = 4096;
    private const int SocketLevel = 1, ReuseAddress = 2;
    private const int TcpLevel = 6, UserTimeout = 18;

    // A peer that has vanished is given up after ten seconds, whether the connection was busy or silent.
    private const int SilentSeconds = 5, Probes = 5, UnansweredMilliseconds = 10_000;

    private readonly Socket _socket;

    /// <exception cref="SocketException">The port is in use, or the address is not this host's.</exception>
    public Listener(IPEndPoint address)
    {
        _socket = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
        try
        {
            Configure(address);
            _socket.Bind(address);
            _socket.Listen(WaitingConnections);
        }
        catch
        {
            _socket.Dispose();
            throw;
        }

        Address = (IPEndPoint)_socket.LocalEndPoint!;
        File = (int)_socket.Handle;
    }

    /// <summary>With the real port, if port 0 was asked for.</summary>
    public IPEndPoint Address { get; }

    public int File { get; }

    /// <param name="isExhausted">Somebody is waiting, but the system is out of files or memory.</param>
    public bool TryAccept(out RawSocket socket, out bool isExhausted)
    {
        socket = new RawSocket(Libc.Accept(File, 0, 0, Libc.NonBlocking | Libc.CloseOnExec));
        isExhausted = socket.File < 0 && Libc.LastError is not (Errno.WouldBlock or Errno.Interrupted or Errno.ConnectionAborted);
        return socket.File >= 0;
    }

    public void Dispose() => _socket.Dispose();

    /// <summary>Accepted sockets inherit the TCP options, so they cost no calls for each connection.</summary>
    private void Configure(IPEndPoint address)
    {
        _socket.Blocking = false;
        if (address.Address.Equals(IPAddress.IPv6Any) || address.Address.IsIPv4MappedToIPv6)
            _socket.DualMode = true;

        // The framework's own option of this name would also let a second server share the port.
        _socket.SetRawSocketOption(SocketLevel, ReuseAddress, BitConverter.GetBytes(1));
        _socket.NoDelay = true;
        _socket.SetSocketOption(SocketOptionLevel.Socket, SocketOptionName.KeepAlive, true);
        _socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveTime, SilentSeconds);
        _socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveInterval, 1);
        _socket.SetSocketOption(SocketOptionLevel.Tcp, SocketOptionName.TcpKeepAliveRetryCount, Probes);
        _socket.SetRawSocketOption(TcpLevel, UserTimeout, BitConverter.GetBytes(UnansweredMilliseconds));
    }
}
