using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Perf;

/// <summary>
/// A measurement that runs on one of the server's own loops, with its sockets and timers, and takes no clients.
/// </summary>
internal abstract class BenchLoop : ILoopHandler, IDisposable
{
    private readonly LoopGroup _group = new(new LoopSettings { Pin = false }, new MemoryBudget(long.MaxValue));

    public abstract long TimeToDeadline { get; }

    protected EventLoop Loop => _group.Loops[0];

    /// <summary>Returns once it has called <see cref="Finish"/>, and throws what it threw.</summary>
    public async Task RunAsync(CancellationToken cancellation)
    {
        _group.Start([this], listener: null);
        if (await _group.Ended.WaitAsync(cancellation) is { } failure)
            throw failure;
    }

    public abstract void Poll();

    public abstract void Flush();

    void ILoopHandler.OnFrame(Connection connection, ReadOnlySpan<byte> body) => connection.Close();

    void ILoopHandler.OnClosed(Connection connection)
    {
    }

    void ILoopHandler.OnMessage(ReadOnlySpan<byte> body)
    {
    }

    public void Dispose() => _group.Dispose();

    protected void Finish() => _group.Stop();
}
