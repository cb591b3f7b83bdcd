using System.Net;
using System.Net.Sockets;

namespace K2Fast.Cli.Demo;

/// <summary>
/// Finds free ports on loopback, and keeps each one bound without listening. A server can then take it at any time, and after a
/// restart too, but the kernel gives it to nobody who asks for any free port.
/// </summary>
internal sealed class PortKeeper : IDisposable
{
    private readonly List<Socket> _held = [];

    /// <param name="wanted">0, or a port to take if it is free.</param>
    public IPEndPoint Take(int wanted = 0)
    {
        try
        {
            // A bound port looks free to another demo until its node listens. A socket's name can be held by only one.
            if (wanted != 0)
                Bind(new UnixDomainSocketEndPoint($"\0k2fast-demo-{wanted}"), ProtocolType.Unspecified);
            return (IPEndPoint)Bind(new IPEndPoint(IPAddress.Loopback, wanted), ProtocolType.Tcp);
        }
        catch (SocketException) when (wanted != 0)
        {
            return Take();
        }
    }

    public void Dispose() => _held.ForEach(socket => socket.Dispose());

    private EndPoint Bind(EndPoint address, ProtocolType protocol)
    {
        var socket = new Socket(address.AddressFamily, SocketType.Stream, protocol);
        _held.Add(socket);
        socket.Bind(address);
        return socket.LocalEndPoint!;
    }
}
