using System.Net;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

/// <summary>The outgoing connections of one loop.</summary>
internal sealed class Dialler(LoopGroup group, Poller poller, Doorbell doorbell) : IDisposable
{
    private const int ReadBytes = 32 * 1024;

    private readonly HashSet<OutgoingConnection> _all = [];
    private readonly Dictionary<int, OutgoingConnection> _bySocket = [];
    private readonly byte[] _readSpace = new byte[ReadBytes];

    public LoopGroup Group => group;

    public Poller Poller => poller;

    public OutgoingConnection Add(ServerAddress address, IOutgoingHandler handler)
    {
        var connection = new OutgoingConnection(this, address, handler);
        _all.Add(connection);
        return connection;
    }

    public void Remove(OutgoingConnection connection) => _all.Remove(connection);

    /// <summary>Wakes the loop when the answer comes.</summary>
    public Task<IPAddress[]> ResolveAsync(ServerAddress address)
    {
        var lookUp = group.Settings.Resolver.ResolveAsync(address);
        if (!lookUp.IsCompleted)
            lookUp.GetAwaiter().UnsafeOnCompleted(doorbell.Ring);
        return lookUp;
    }

    public bool TryWatch(RawSocket socket, OutgoingConnection connection) =>
        poller.TryWatch(socket.File, Readiness.Readable) && _bySocket.TryAdd(socket.File, connection);

    public void Close(RawSocket socket)
    {
        // The socket leaves the poller before it is closed, since a child process may share the socket for a moment, and so keep
        // it in the poller.
        if (_bySocket.Remove(socket.File))
            poller.Forget(socket.File);
        socket.Close();
    }

    public void OnReady(int file, Readiness readiness)
    {
        if (_bySocket.Count > 0 && _bySocket.TryGetValue(file, out var connection))
            connection.OnReady(readiness, _readSpace);
    }

    public void Sweep(long now)
    {
        foreach (var connection in _all)
            connection.Sweep(now);
    }

    public void Dispose()
    {
        foreach (var connection in _all.ToArray())
            connection.Dispose();
    }
}
