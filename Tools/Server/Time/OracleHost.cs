using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>
/// Keeps a loop's clock fed around the handler that uses it. That handler gets no turns until the node takes connections, so none
/// of its timeouts run while the node waits for time.
/// </summary>
internal sealed class OracleHost(ILoopHandler inner, OracleLinks oracles, ClockStart start, ClockWatch watch, LoopGroup loops)
    : ILoopHandler
{
    public long TimeToDeadline
    {
        get
        {
            var now = oracles.Clock.Elapsed;
            var own = Math.Max(oracles.Clock.NextDeadline, now) - now;
            return Math.Min(own, IsServing ? inner.TimeToDeadline : ClockStart.PollInterval);
        }
    }

    private bool IsServing => loops.Listener is not null;

    public void OnFrame(Connection connection, ReadOnlySpan<byte> body)
    {
        oracles.WatchForSleep(connection);
        inner.OnFrame(connection, body);
    }

    public int OnInput(Connection connection, ReadOnlySpan<byte> input)
    {
        oracles.WatchForSleep(connection);
        return inner.OnInput(connection, input);
    }

    public void OnRefused(Connection connection, ErrorCode code, string reason) => inner.OnRefused(connection, code, reason);

    public void OnClosed(Connection connection) => inner.OnClosed(connection);

    public void Prefetch(ReadOnlySpan<byte> message) => inner.Prefetch(message);

    public void OnMessage(ReadOnlySpan<byte> body) => inner.OnMessage(body);

    public void Poll()
    {
        if (IsServing)
            inner.Poll();
        else
            start.Poll();
    }

    public void BeforePublish() => inner.BeforePublish();

    /// <summary>Requests to oracles go last, so that the rest of the turn does not count towards their round trip.</summary>
    public void Flush()
    {
        inner.Flush();
        watch.Poll(oracles.EndTurn(), IsServing);
    }
}
