using System.Collections.Concurrent;
using System.Net;
using K2Fast.Peers;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Tests.Runtime;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Peers;

internal delegate void PeerAction(PeerNetwork network, ReadOnlySpan<byte> message);

/// <summary>A node that is only its network. It collects the messages that reach its cores, and echoes clients' frames.</summary>
internal sealed class TestPeer : IDisposable
{
    private readonly Listener _listener;
    private readonly LoopGroup _group;
    private readonly Handler[] _handlers;
    private readonly BlockingCollection<(int Core, byte[] Message)> _received = [];

    /// <param name="isAccepting">False to leave callers waiting, as a node does until it has recovered.</param>
    public TestPeer(PeerSettings settings, LoopSettings? loops = null, int port = 0, bool isAccepting = true)
    {
        _listener = new Listener(new IPEndPoint(IPAddress.Loopback, port));
        _group = new LoopGroup(loops ?? TestLoops.Quiet, new MemoryBudget(long.MaxValue));
        _handlers = [.. _group.Loops.Select(loop => new Handler(this, loop, new(loop, settings, NullLogger.Instance)))];
        Member = new Member(settings.Node, $"n{settings.Node}", settings.Region, Address.ToString(), _handlers.Length);
        _group.Start(_handlers, isAccepting ? _listener : null);
    }

    /// <summary>A receipt from a node that speaks only version 2.</summary>
    public static byte[] Receipt => [.. new byte[ReplyHeader.Bytes], 2, 0, 2, 0];

    public Member Member { get; }

    public IPEndPoint Address => _listener.Address;

    public long BytesHeld => _group.Budget.Used;

    public MemoryBudget Budget => _group.Budget;

    /// <summary>Runs on the loop in place of collecting a message.</summary>
    public PeerAction? OnMessage { get; set; }

    /// <summary>So patient that a slow machine breaks no link, and drops no message.</summary>
    public static PeerSettings Settings(int node, int region = 0) =>
        new(node, region, "the secret"u8.ToArray()) { Timeout = 10 * Duration.Minute, QueueTimeout = 10 * Duration.Minute };

    public void Accept() => _group.Accept(_listener);

    /// <summary>Gives every core a map of this node and those others.</summary>
    public void Meet(params Member[] others)
    {
        var map = new ShardMap(Layout.OneSpan(1), [Member, .. others], (_, _) => CoreId.None, version: 1);
        for (var core = 0; core < _handlers.Length; core++)
            Do(network => network.Reroute(map), core);
    }

    public void Send(int to, byte[] message, int from = 0) =>
        Do(network => message.CopyTo(network.Send(to, message.Length)), from);

    public (int Core, byte[] Message) Receive() =>
        TryReceive(FrameSocket.Timeout) ?? throw new TimeoutException("no message came");

    public (int Core, byte[] Message)? TryReceive(TimeSpan timeout) => _received.TryTake(out var next, timeout) ? next : null;

    /// <summary>Why the first attempt at its only link failed.</summary>
    public string AwaitFailure()
    {
        Await(network => network.Links[0].Failure is not null);
        return Get(network => network.Links[0].Failure!);
    }

    public void Await(Func<PeerNetwork, bool> condition) => Assert.That(() => Get(condition), Is.True.After(30_000, 2));

    public void Do(Action<PeerNetwork> action, int core = 0) => Get(
        network =>
        {
            action(network);
            return true;
        },
        core);

    /// <summary>Runs on a core's loop.</summary>
    public T Get<T>(Func<PeerNetwork, T> read, int core = 0)
    {
        var work = new Task<T>(() => read(_handlers[core].Network));
        _handlers[core].Work.Enqueue(work);
        _group.Loops[core].Wake();
        return work.WaitAsync(FrameSocket.Timeout).GetAwaiter().GetResult();
    }

    public void Dispose()
    {
        _group.Dispose();
        _listener.Dispose();
        Array.ForEach(_handlers, handler => handler.Network.Dispose());
        _received.Dispose();
        Assert.That(_group.Ended.Result, Is.Null);
        Assert.That(BytesHeld, Is.Zero, "native memory was left behind");
    }

    private sealed class Handler(TestPeer owner, EventLoop loop, PeerNetwork network) : ILoopHandler
    {
        public PeerNetwork Network => network;

        public ConcurrentQueue<Task> Work { get; } = [];

        public long TimeToDeadline => network.TimeToDeadline;

        public void OnFrame(Connection connection, ReadOnlySpan<byte> body)
        {
            if (network.TryReceive(connection, body))
                return;
            connection.Attachment = this;
            body.CopyTo(connection.Send(body.Length));
        }

        public void OnClosed(Connection connection)
        {
        }

        public void OnMessage(ReadOnlySpan<byte> body)
        {
            if (owner.OnMessage is { } action)
                action(network, body);
            else
                owner._received.Add((loop.Index, body.ToArray()));
        }

        public void Poll()
        {
            while (Work.TryDequeue(out var work))
                work.RunSynchronously();
        }

        public void Flush() => network.Flush();
    }
}
