using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Security;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Tests.Runtime;

internal delegate void FrameAction(TestHandler handler, Connection connection, ReadOnlySpan<byte> body);

internal delegate void MessageAction(TestHandler handler, ReadOnlySpan<byte> body);

/// <summary>A handler that echoes, unless a test says otherwise.</summary>
internal sealed class TestHandler(EventLoop loop, BlockingCollection<Connection> closed) : ILoopHandler
{
    public EventLoop Loop => loop;

    public FrameAction Frame { get; set; } = (_, connection, body) => body.CopyTo(connection.Send(body.Length));

    public MessageAction? Message { get; set; }

    public Action? Polled { get; set; }

    public Action? Publishing { get; set; }

    public long Deadline { get; set; } = Duration.Never;

    public long TimeToDeadline => Deadline - Stopwatch.GetTimestamp();

    public void OnFrame(Connection connection, ReadOnlySpan<byte> body) => Frame(this, connection, body);

    public void OnClosed(Connection connection) => closed.Add(connection);

    public void OnMessage(ReadOnlySpan<byte> body) => Message?.Invoke(this, body);

    public void Poll() => Polled?.Invoke();

    public void BeforePublish() => Publishing?.Invoke();

    public void Flush()
    {
    }
}

/// <summary>A running group of loops on a loopback port.</summary>
internal sealed class TestLoops : IDisposable
{
    /// <summary>With no sweep to wake a loop, a lost wake-up hangs the test where it would otherwise only slow it.</summary>
    public static readonly LoopSettings Quiet = new()
    {
        Pin = false,
        FirstFrameTimeout = 600 * Duration.Minute,
        StallTimeout = 600 * Duration.Minute,
    };

    private readonly Listener _listener;
    private readonly BlockingCollection<Connection> _closed = [];

    public TestLoops(LoopSettings? settings = null, Action<TestHandler>? configure = null, IPAddress? address = null)
    {
        _listener = new Listener(new IPEndPoint(address ?? IPAddress.Loopback, 0));
        Group = new LoopGroup(settings ?? Quiet, new MemoryBudget(long.MaxValue));
        var handlers = Group.Loops.Select(loop => new TestHandler(loop, _closed)).ToList();
        handlers.ForEach(handler => configure?.Invoke(handler));
        Group.Start(handlers, _listener);
    }

    public LoopGroup Group { get; }

    public IPEndPoint Address => _listener.Address;

    public FrameSocket Connect(SslClientAuthenticationOptions? tls = null) => new(Address, tls);

    /// <summary>Connects, and gets the first frame, which has a smaller limit, out of the way.</summary>
    public FrameSocket Greet(SslClientAuthenticationOptions? tls = null)
    {
        var client = Connect(tls);
        client.Ask([0]);
        return client;
    }

    public bool WaitForClose() => _closed.TryTake(out _, FrameSocket.Timeout);

    public void Dispose()
    {
        Group.Dispose();
        _listener.Dispose();
        _closed.Dispose();
        Assert.That(Group.Budget.Used, Is.Zero, "native memory was left behind");
    }
}
