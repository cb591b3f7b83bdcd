using System.Runtime.InteropServices;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>A transport and a clock on the test's own thread, with a one-core server whose answers the test decides.</summary>
internal sealed class ScriptedServer : TimeProvider, ITransport
{
    public const long Epoch = 1_000_000 * Duration.Second;

    private readonly PriorityQueue<Action, (long Due, long Order)> _events = new();
    private readonly int _thread = Environment.CurrentManagedThreadId;
    private long _order;

    public long Now { get; private set; }

    public override long TimestampFrequency => Duration.Second;

    public bool IsDown { get; set; }

    public List<long> Dials { get; } = [];

    public List<(long At, RequestHeader Header)> Requests { get; } = [];

    /// <summary>The error to answer a request with, or null for no answer.</summary>
    public Func<RequestHeader, ErrorCode?> Answer { get; set; } = _ => ErrorCode.None;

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
        return new Link(this, listener);
    }

    public void Post(IThreadPoolWorkItem work) => After(0, work.Execute);

    public K2Client Connect() => Finish(K2Client.ConnectAsync("scripted:1", new K2ClientOptions(), this, this, new Random(1)));

    public void Pass(long duration)
    {
        var passed = new TaskCompletionSource<bool>();
        After(duration, () => passed.SetResult(true));
        Finish(passed.Task);
    }

    public T Finish<T>(Task<T> task)
    {
        // The test runner has a context of its own, under which tasks would resume on the thread pool.
        var context = SynchronizationContext.Current;
        SynchronizationContext.SetSynchronizationContext(null);
        try
        {
            var limit = Now + (10 * Duration.Minute);
            while (!task.IsCompleted && Now < limit && _events.TryDequeue(out var action, out var at))
            {
                Now = at.Due;
                action();
            }
        }
        finally
        {
            SynchronizationContext.SetSynchronizationContext(context);
        }

        return task.IsCompleted ? task.GetAwaiter().GetResult() : throw new TimeoutException("the task did not finish");
    }

    private void After(long delay, Action action)
    {
        if (Environment.CurrentManagedThreadId != _thread)
            throw new InvalidOperationException("the client left the test's thread");
        _events.Enqueue(action, (Now + delay, _order++));
    }

    private sealed class Link(ScriptedServer server, ILinkListener listener) : ILink
    {
        private bool _isClosed;

        public int UnsentBytes => 0;

        public void Send(ReadOnlySpan<byte> header, ReadOnlySpan<byte> operations)
        {
            if (server.IsDown)
            {
                server.After(Duration.Millisecond, () => listener.OnBroken("connection refused"));
            }
            else if (MemoryMarshal.TryRead(header, out RequestHeader request))
            {
                server.Requests.Add((server.Now, request));
                if (request.Kind != RequestKind.Rollback && server.Answer(request) is { } error)
                    Reply(request.Call, error, error == ErrorCode.None ? [] : "scripted failure"u8.ToArray());
            }
            else
            {
                Welcome[] welcome = [new(Hello.CurrentVersion, Store: 1, Core: 0, TransactionBytes: 999)];
                Reply(0, ErrorCode.None, [.. MemoryMarshal.AsBytes<Welcome>(welcome), .. ShardMap.RoundRobin(1, 1).Encoded]);
            }
        }

        public void Dispose() => _isClosed = true;

        private void Reply(uint call, ErrorCode error, byte[] body) => server.After(Duration.Millisecond, () =>
        {
            ReplyHeader[] header = [new(call, error, ReplyOptions.None, new Timestamp(Epoch + server.Now, 0))];
            if (!_isClosed)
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
