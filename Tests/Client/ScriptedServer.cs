using System.Runtime.InteropServices;
using System.Text;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal enum NodeState
{
    Up,
    Dead,

    /// <summary>Takes connections and requests, and says nothing.</summary>
    Frozen,

    /// <summary>Answers only pings, and hears of no new map.</summary>
    CutOff,
}

/// <summary>A transport and a clock on the test's own thread, with nodes whose map and answers the test decides.</summary>
internal sealed class ScriptedServer : TimeProvider, ITransport
{
    public const long Epoch = 1_000_000 * Duration.Second;

    private readonly PriorityQueue<Action, (long Due, long Order)> _events = new();
    private readonly int _thread = Environment.CurrentManagedThreadId;
    private readonly Dictionary<int, NodeState> _states = [];
    private readonly List<Link> _links = [];
    private long _order;

    public long Now { get; private set; }

    public override long TimestampFrequency => Duration.Second;

    public bool IsDown { get; set; }

    public List<long> Dials { get; } = [];

    public List<(string Host, string Token)> Hellos { get; } = [];

    public List<(long At, RequestHeader Header, ushort Core)> Requests { get; } = [];

    /// <summary>The kind of each operation of those requests.</summary>
    public List<OperationKind> Operations { get; } = [];

    /// <summary>What a welcome ends with. Version 0.1.0 sends nothing there.</summary>
    public byte[] AfterMap { get; init; } = [];

    public ShardMap Map { get; set; } = ShardMap.RoundRobin(1, 1);

    /// <summary>The node that an address leads to, if any.</summary>
    public Func<ServerAddress, int?> NodeAt { get; set; } = _ => 0;

    public Func<ServerAddress, ulong> StoreAt { get; set; } = _ => 1;

    public string Token { get; set; } = "";

    public int OpenLinks => _links.Count;

    /// <summary>The error to answer a request with, or null for no answer.</summary>
    public Func<RequestHeader, ErrorCode?> Answer { get; set; } = _ => ErrorCode.None;

    /// <summary>The flags and the results of an answer that is no error, from the kinds of its request's operations.</summary>
    public Func<OperationKind[], (ReplyOptions Flags, byte[] Body)> Results { get; set; } = _ => (ReplyOptions.None, []);

    public override long GetTimestamp() => Now;

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
    {
        var timer = new ScriptedTimer(this, () => callback(state));
        timer.Change(dueTime, period);
        return timer;
    }

    public ILink Open(ServerAddress address, ILinkListener listener)
    {
        Dials.Add(Now);
        _links.Add(new Link(this, address, listener));
        return _links[^1];
    }

    public void Post(IThreadPoolWorkItem work) => After(0, work.Execute);

    public K2Client Connect(string servers = "scripted:1", K2ClientOptions? options = null) =>
        Finish(K2Client.ConnectAsync(servers, options ?? new K2ClientOptions(), this, this, new Random(1)));

    public void Set(int node, NodeState state)
    {
        _states[node] = state;
        foreach (var link in _links.Where(link => link.Node == node && state == NodeState.Dead))
            link.Break("connection reset");
    }

    public void Pass(long duration)
    {
        var passed = new TaskCompletionSource<bool>();
        After(duration, () => passed.SetResult(true));
        Finish(passed.Task);
    }

    public T Finish<T>(Task<T> task) => Finish(() => task);

    /// <summary>For code whose awaits would capture a context.</summary>
    public T Finish<T>(Func<Task<T>> start)
    {
        // The test runner has a context of its own, under which tasks would resume on the thread pool.
        var context = SynchronizationContext.Current;
        SynchronizationContext.SetSynchronizationContext(null);
        try
        {
            var task = start();
            var limit = Now + (10 * Duration.Minute);
            while (!task.IsCompleted && Now < limit && _events.TryDequeue(out var action, out var at))
            {
                Now = at.Due;
                action();
            }

            return task.IsCompleted ? task.GetAwaiter().GetResult() : throw new TimeoutException("the task did not finish");
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(context);
        }
    }

    private void After(long delay, Action action)
    {
        if (Environment.CurrentManagedThreadId != _thread)
            throw new InvalidOperationException("the client left the test's thread");
        _events.Enqueue(action, (Now + delay, _order++));
    }

    private sealed class Link(ScriptedServer server, ServerAddress address, ILinkListener listener) : ILink
    {
        private ushort _core;
        private long _mapVersion;

        public int? Node { get; } = server.NodeAt(address);

        public int UnsentBytes => 0;

        private NodeState State =>
            server.IsDown || Node is not { } node ? NodeState.Dead : server._states.GetValueOrDefault(node);

        public void Send(ReadOnlySpan<byte> header, ReadOnlySpan<byte> operations)
        {
            if (State == NodeState.Dead)
                Break("connection refused");
            else if (MemoryMarshal.TryRead(header, out RequestHeader request))
                Serve(request, operations);
            else
                Greet(MemoryMarshal.Read<Hello>(header), Encoding.UTF8.GetString(operations));
        }

        public void Break(string cause) => server.After(Duration.Millisecond, () => listener.OnBroken(cause));

        public void Dispose() => server._links.Remove(this);

        private void Greet(Hello hello, string token)
        {
            server.Hellos.Add((address.Host, token));
            _core = CoreId.Of(Node!.Value, hello.Core == Hello.AnyCore ? 0 : hello.Core);
            Welcome[] welcome = [new(hello.Version, server.StoreAt(address), _core, TransactionBytes: 999)];
            if (token == server.Token)
                Reply(0, ErrorCode.None, [.. MemoryMarshal.AsBytes<Welcome>(welcome), .. TellMap(), .. server.AfterMap]);
            else
                Reply(0, ErrorCode.Denied, [.. "unknown token"u8]);
        }

        private void Serve(RequestHeader request, ReadOnlySpan<byte> operations)
        {
            var first = server.Operations.Count;
            foreach (var operation in new Operations(operations))
                server.Operations.Add(operation.Kind);
            server.Requests.Add((server.Now, request, _core));
            if (request.Kind == RequestKind.Rollback || (State == NodeState.CutOff && request.Kind != RequestKind.Ping))
                return;
            if (request.Kind == RequestKind.Map)
                Reply(request.Call, ErrorCode.None, TellMap());
            else if (server.Answer(request) is { } error)
                Answer(request.Call, error, [.. server.Operations[first..]]);
        }

        private void Answer(uint call, ErrorCode error, OperationKind[] kinds)
        {
            var (flags, body) = error == ErrorCode.None ? server.Results(kinds) : (default, "scripted failure"u8.ToArray());
            Reply(call, error, body, flags);
        }

        private byte[] TellMap()
        {
            _mapVersion = server.Map.Version;
            return [.. server.Map.Encoded];
        }

        private void Reply(uint call, ErrorCode error, byte[] body, ReplyOptions flags = default) =>
            server.After(Duration.Millisecond, () =>
            {
                flags |= State == NodeState.Up && _mapVersion != server.Map.Version ? ReplyOptions.MapChanged : 0;
                ReplyHeader[] header = [new(call, error, flags, new Timestamp(Epoch + server.Now, 0))];
                if (server._links.Contains(this) && State != NodeState.Frozen)
                    listener.OnFrame([.. MemoryMarshal.AsBytes<ReplyHeader>(header), .. body])?.Execute();
            });
    }

    private sealed class ScriptedTimer(ScriptedServer server, Action action) : ITimer
    {
        private int _setting;

        public bool Change(TimeSpan dueTime, TimeSpan period)
        {
            var setting = ++_setting;
            if (dueTime != Timeout.InfiniteTimeSpan)
                server.After((long)dueTime.TotalNanoseconds, () => Fire(setting, period));
            return true;
        }

        public void Dispose() => _setting++;

        public ValueTask DisposeAsync()
        {
            Dispose();
            return default;
        }

        private void Fire(int setting, TimeSpan period)
        {
            if (setting != _setting)
                return;
            Change(period, period);
            action();
        }
    }
}
