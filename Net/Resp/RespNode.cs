using K2Fast.Protocol;

namespace K2Fast.Resp;

/// <summary>What the Redis sessions of all of a node's cores share. Any thread may use it.</summary>
/// <param name="now">Monotonic nanoseconds.</param>
internal sealed class RespNode(string version, int port, MemoryBudget budget, Func<long> now)
{
    private readonly long _startedAt = now();
    private long _lastClientId;

    public string Version => version;

    public int Port => port;

    public MemoryBudget Budget => budget;

    public Cursors Cursors { get; } = new();

    public long Now => now();

    public long Uptime => Now - _startedAt;

    public long NewClientId() => Interlocked.Increment(ref _lastClientId);
}
