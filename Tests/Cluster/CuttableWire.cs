using System.Net;
using System.Net.Sockets;

namespace K2Fast.Tests.Cluster;

/// <summary>Passes bytes to and from a server on loopback. While it is cut they wait, as they would in a partition.</summary>
internal sealed class CuttableWire : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private volatile bool _isCut;
    private int _connections;

    public CuttableWire(Uri server)
    {
        _listener.Start();
        Url = new Uri($"{server.Scheme}://{_listener.LocalEndpoint}");
        _ = AcceptAsync(server.Port);
    }

    public Uri Url { get; }

    /// <summary>How many it has accepted.</summary>
    public int Connections => Volatile.Read(ref _connections);

    public bool IsCut
    {
        get => _isCut;
        set => _isCut = value;
    }

    public void Dispose()
    {
        _isCut = false;
        _listener.Dispose();
    }

    private async Task AcceptAsync(int port)
    {
        while (true)
            _ = RelayAsync(await _listener.AcceptTcpClientAsync(), port);
    }

    private async Task RelayAsync(TcpClient accepted, int port)
    {
        Interlocked.Increment(ref _connections);
        using var client = accepted;
        using var server = new TcpClient { NoDelay = true };
        client.NoDelay = true;
        await server.ConnectAsync(IPAddress.Loopback, port);
        await Task.WhenAny(PumpAsync(client.GetStream(), server.GetStream()), PumpAsync(server.GetStream(), client.GetStream()));
    }

    private async Task PumpAsync(Stream from, Stream to)
    {
        var bytes = new byte[16 * 1024];
        while (await from.ReadAsync(bytes) is > 0 and var count)
        {
            while (_isCut)
                await Task.Delay(20);
            await to.WriteAsync(bytes.AsMemory(0, count));
        }
    }
}
