using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Peers;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>Runs one core's engine on one loop.</summary>
internal sealed class CoreHost(
    Core core, IClock clock, EventLoop loop, NodeRole role, PeerNetwork? peers, StatusHandler status, CoreWatch watch,
    Authenticator authenticator)
    : ILoopHandler
{
    private const string CutOff = "this node cannot reach etcd, and others have taken its shards: use another node";

    private readonly int _coreCount = loop.Group.Loops.Count;
    private readonly ConcurrentQueue<(Action<Core> Work, TaskCompletionSource Done)> _errands = new();
    private readonly TaskCompletionSource _drained = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _sealed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Stage _stage;
    private int _nextCore;
    private Task _forgetting = Task.CompletedTask;
    private volatile bool _isCutOff;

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
            return Math.Min(Math.Max(core.NextDeadline, now) - now, peers?.TimeToDeadline ?? Duration.Never);
        }
    }

    /// <summary>From any thread.</summary>
    public bool IsCutOff => _isCutOff;

    /// <summary>From any thread.</summary>
    public void Wake() => loop.Wake();

    /// <summary>From any thread. The loop runs errands in the order given, once the node takes connections.</summary>
    public Task RunAsync(Action<Core> errand)
    {
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _errands.Enqueue((errand, done));
        loop.Wake();
        return done.Task;
    }

    /// <summary>From any thread.</summary>
    public void Reroute(ShardMap map) => _ = RunAsync(_ =>
    {
        peers?.Reroute(map);
        core.Reroute(map);
    });

    /// <summary>From any thread. While the cluster goes on without this node, its clients are sent elsewhere.</summary>
    public void SetCutOff(bool isCutOff) => _ = RunAsync(_ => _isCutOff = isCutOff);

    /// <summary>From any thread. Completes when the core has no commit in flight, and will start none.</summary>
    public Task DrainAsync() => Enter(Stage.Draining, core.BeginStop, _drained);

    /// <summary>From any thread, after <see cref="DrainAsync"/>. Completes when its shards' final horizons are durable.</summary>
    public Task SealAsync() => Enter(Stage.Sealing, core.Seal, _sealed);

    public void OnFrame(Connection connection, ReadOnlySpan<byte> body)
    {
        if (connection.Attachment is not Session session)
        {
            if (peers?.TryReceive(connection, body) != true)
                OnFirstFrame(connection, body);
        }
        else if (_isCutOff)
        {
            connection.Refuse(ErrorCode.Unavailable, CutOff);
        }
        else if (!session.IsGreeted || !IsForTheNode(body, out var header))
        {
            core.OnRequest(session, body);
        }
        else if (header.Kind == RequestKind.Status)
        {
            status.Ask(session, header.Call);
        }
        else if (header.Kind == RequestKind.Drain)
        {
            OnDrainRequest(session, header.Call);
        }
        else
        {
            OnForgetRequest(session, header.Call, body[RequestHeader.Bytes..]);
        }
    }

    public void OnClosed(Connection connection)
    {
        authenticator.Forget(connection);
        if (connection.Attachment is Session session)
            core.Close(session);
    }

    public void Prefetch(ReadOnlySpan<byte> message) => core.Prefetch(message);

    public void OnMessage(ReadOnlySpan<byte> body) => core.OnMessage(body);

    public void Poll()
    {
        while (_errands.TryDequeue(out var errand))
        {
            errand.Work(core);
            errand.Done.SetResult();
        }

        authenticator.Poll();
        core.Poll();
        while (core.TryTakeDeparture(out var departure))
            role.OnDeparture(departure);
        status.Poll();
        watch.Poll();
    }

    public void Flush()
    {
        core.Flush();
        peers?.Flush();
        if (_stage == Stage.Draining && core.IsDrained)
            _drained.TrySetResult();
        if (_stage == Stage.Sealing && core.IsSealed)
            _sealed.TrySetResult();
    }

    /// <summary>One that is malformed goes to the engine, which refuses it.</summary>
    private static bool IsForTheNode(ReadOnlySpan<byte> request, out RequestHeader header)
    {
        header = default;
        return (RequestKind)request[0] is RequestKind.Status or RequestKind.Drain or RequestKind.Forget
            && Frame.TryTake(ref request, out header) && header.Call != 0;
    }

    private void OnFirstFrame(Connection connection, ReadOnlySpan<byte> body)
    {
        var home = connection.WasMoved ? loop.Index : HomeOf(body);
        if (home != loop.Index)
        {
            connection.MoveTo(home);
            return;
        }

        if (authenticator.Admit(connection, body) is not { } grant)
            return;

        var session = core.Open(new ClientLink(connection), grant);
        connection.Attachment = session;
        OnFrame(connection, body);
    }

    /// <summary>The engine of any core will refuse a frame that is no hello, so it need not be checked here.</summary>
    private int HomeOf(ReadOnlySpan<byte> firstFrame)
    {
        if (MemoryMarshal.TryRead(firstFrame, out Hello hello) && hello.Core < _coreCount)
            return hello.Core;
        return _nextCore = (_nextCore + 1) % _coreCount;
    }

    private void OnDrainRequest(Session session, uint call)
    {
        var refusal = session.Grant.IsAdmin ? role.Drain() : (ErrorCode.Denied, "only a token with admin on all keys may drain");
        Answer(session, call, refusal);
    }

    private void OnForgetRequest(Session session, uint call, ReadOnlySpan<byte> name)
    {
        if (!session.Grant.IsAdmin)
            Answer(session, call, (ErrorCode.Denied, "only a token with admin on all keys may forget a node"));
        else if (name.Length > SettingText.LongestName)
            Answer(session, call, (ErrorCode.Invalid, "no node has so long a name"));
        else if (!_forgetting.IsCompleted)
            Answer(session, call, (ErrorCode.Overloaded, "another node is being forgotten"));
        else
            _forgetting = ForgetAsync(session, call, Encoding.UTF8.GetString(name));
    }

    private async Task ForgetAsync(Session session, uint call, string name)
    {
        var refusal = await Task.Run(() => role.ForgetAsync(name)).ConfigureAwait(false);
        _ = RunAsync(_ => Answer(session, call, refusal));
    }

    private void Answer(Session session, uint call, (ErrorCode Code, string Reason)? refusal)
    {
        var (code, reason) = refusal ?? (ErrorCode.None, "");
        session.Reply(status.Header(call, code), Encoding.UTF8.GetBytes(reason));
    }

    private Task Enter(Stage stage, Action begin, TaskCompletionSource reached)
    {
        _ = RunAsync(_ =>
        {
            _stage = stage;
            begin();
        });
        return reached.Task;
    }
}
