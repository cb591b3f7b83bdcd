using System.Runtime.InteropServices;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>Runs one core's engine on one loop.</summary>
internal sealed class CoreHost(
    Core core, IClock clock, OracleLinks? oracles, EventLoop loop, int coreCount, StatusBoard board, DiskWatch disk, Doorman door)
    : ILoopHandler
{
    private readonly StatusDesk _status = new(board, core, clock, oracles, loop);
    private readonly TaskCompletionSource _drained = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _sealed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile Stage _wanted;
    private Stage _stage;
    private int _nextCore;

    private enum Stage
    {
        Serving,
        Draining,
        Sealing,
    }

    public long TimeToDeadline
    {
        get
        {
            var now = clock.Elapsed;
            return Math.Max(core.NextDeadline, now) - now;
        }
    }

    /// <summary>From any thread. Completes when the core has no commit in flight, and will start none.</summary>
    public Task DrainAsync() => Ask(Stage.Draining, _drained);

    /// <summary>From any thread. Completes when its shards' final horizons are durable.</summary>
    public Task SealAsync() => Ask(Stage.Sealing, _sealed);

    public void OnFrame(Connection connection, ReadOnlySpan<byte> body)
    {
        if (connection.Attachment is not Session session)
            OnFirstFrame(connection, body);
        else if (session.IsGreeted && StatusDesk.IsAskedBy(body, out var call))
            _status.Ask(session, call);
        else
            core.OnRequest(session, body);
    }

    public void OnClosed(Connection connection)
    {
        door.Forget(connection);
        if (connection.Attachment is Session session)
            core.Close(session);
    }

    public void Foresee(ReadOnlySpan<byte> message) => core.Foresee(message);

    public void OnMessage(ReadOnlySpan<byte> body) => core.OnMessage(body);

    public void Poll()
    {
        while (_stage < _wanted)
        {
            if (++_stage == Stage.Draining)
                core.BeginStop();
            else
                core.Seal();
        }

        door.Poll();
        core.Poll();
        _status.Poll();
        disk.Poll();
    }

    public void Flush()
    {
        core.Flush();
        if (_stage == Stage.Draining && core.IsDrained)
            _drained.TrySetResult();
        if (_stage == Stage.Sealing && core.IsSealed)
            _sealed.TrySetResult();
    }

    private void OnFirstFrame(Connection connection, ReadOnlySpan<byte> body)
    {
        var home = connection.WasMoved ? loop.Index : HomeOf(body);
        if (home != loop.Index)
        {
            connection.MoveTo(home);
            return;
        }

        if (door.Admit(connection, body) is not { } grant)
            return;

        var session = core.Open(new ClientLink(connection), grant);
        connection.Attachment = session;
        core.OnRequest(session, body);
    }

    /// <summary>The engine of any core will refuse a frame that is no hello, so it need not be checked here.</summary>
    private int HomeOf(ReadOnlySpan<byte> firstFrame)
    {
        if (MemoryMarshal.TryRead(firstFrame, out Hello hello) && hello.Core < coreCount)
            return hello.Core;
        return _nextCore = (_nextCore + 1) % coreCount;
    }

    private Task Ask(Stage stage, TaskCompletionSource reached)
    {
        _wanted = stage;
        loop.Wake();
        return reached.Task;
    }
}
