using System.Globalization;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Sessions;

namespace K2Fast.Perf.Paper;

/// <summary>The sockets and timers of the product's client, in one region of the simulated world.</summary>
internal sealed class ClientMachine(World world, int region, IReadOnlyList<EngineCore> nodes) : TimeProvider, ITransport
{
    private readonly Processor _processor = Processor.ForClients(world, region);

    public override long TimestampFrequency => Duration.Second;

    /// <summary>The port tells the nodes apart.</summary>
    public static string AddressOf(int node) => string.Create(CultureInfo.InvariantCulture, $"simulated:{node + 1}");

    public override long GetTimestamp() => world.Now;

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period) =>
        new Alarm(world.Time, () => callback(state), dueTime, period);

    public ILink Open(ServerAddress address, ILinkListener listener) => new Socket(_processor, nodes[address.Port - 1], listener);

    public void Post(IThreadPoolWorkItem work) => _processor.Post(work.Execute);

    private sealed class Socket(Processor client, EngineCore server, ILinkListener listener) : ILink, IClientLink
    {
        private BinarySession<Socket>? _session;

        public int UnsentBytes => 0;

        public long Backlog => 0;

        private BinarySession<Socket> Session => _session ??= new BinaryProtocol(server.Core.Requests).Open(this);

        public void Send(ReadOnlySpan<byte> header, ReadOnlySpan<byte> operations)
        {
            byte[] frame = [.. header, .. operations];
            client.Send(server, () => Session.OnFrame(frame));
        }

        public Span<byte> Send(int length)
        {
            var frame = new byte[length];
            server.Send(client, () => listener.OnFrame(frame)?.Execute());
            return frame;
        }

        public void Close() => throw new BenchmarkException("a simulated server has hung up on its client");

        public void Dispose() => client.Send(server, () => Session.OnClosed());
    }

    /// <summary>The client sets each of its timers once.</summary>
    private sealed class Alarm : ITimer
    {
        private bool _isDisposed;

        public Alarm(Timeline time, Action ring, TimeSpan dueTime, TimeSpan period) =>
            time.Watch(RingAsync(time, ring, dueTime, period));

        public bool Change(TimeSpan dueTime, TimeSpan period) => throw new NotSupportedException();

        public void Dispose() => _isDisposed = true;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }

        private async Task RingAsync(Timeline time, Action ring, TimeSpan dueTime, TimeSpan period)
        {
            for (var delay = dueTime; delay != Timeout.InfiniteTimeSpan; delay = period)
            {
                await time.DelayAsync((long)delay.TotalNanoseconds);
                if (_isDisposed)
                    return;
                ring();
            }
        }
    }
}
