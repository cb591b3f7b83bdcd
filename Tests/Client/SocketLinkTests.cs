using System.Net;
using System.Net.Sockets;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class SocketLinkTests
{
    private const int Frames = 200;
    private const int FrameBytes = Frame.PrefixBytes + 1;

    /// <summary>The pool adds a thread or two a second, so these would keep it starved for longer than the test waits.</summary>
    private const int Blockers = 100;

    [Test]
    public async Task What_a_pool_thread_sends_leaves_in_order_though_the_pool_is_starved()
    {
        using var port = new TcpListener(IPAddress.Loopback, 0);
        port.Start();
        var address = new ServerAddress("127.0.0.1", ((IPEndPoint)port.LocalEndpoint).Port);
        using var link = new SocketTransport(trust: null).Open(address, new DeafListener());

        // After one asynchronous call, even this socket's blocking reads could need a thread of the pool to wake them.
        using var far = new NetworkStream(port.AcceptSocket(), ownsSocket: true) { ReadTimeout = 20_000 };
        link.Send([0], default);
        far.ReadExactly(new byte[FrameBytes]);

        var received = new byte[Frames * FrameBytes];
        using var release = new ManualResetEventSlim();
        var blockers = new List<Task>();
        await Task.Run(SendAndReceive);
        await Task.WhenAll(blockers);

        Assert.That(received.Chunk(FrameBytes).Select(frame => (int)frame[^1]), Is.EqualTo(Enumerable.Range(1, Frames)));

        void SendAndReceive()
        {
            for (var left = ThreadPool.ThreadCount + Blockers; left > 0; left--)
            {
                blockers.Add(Task.Factory.StartNew(
                    release.Wait, CancellationToken.None, TaskCreationOptions.PreferFairness, TaskScheduler.Default));
            }

            for (var number = 1; number <= Frames; number++)
                link.Send([(byte)number], default);
            try
            {
                far.ReadExactly(received);
            }
            finally
            {
                release.Set();
            }
        }
    }

    private sealed class DeafListener : ILinkListener
    {
        public IThreadPoolWorkItem? OnFrame(ReadOnlySpan<byte> body) => null;

        public void OnGarbled()
        {
        }

        public void OnUntrusted(string cause)
        {
        }

        public void OnBroken(string cause)
        {
        }
    }
}
