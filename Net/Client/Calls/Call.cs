using System.Threading.Tasks.Sources;

namespace K2Fast.Client;

/// <summary>
/// A request that awaits its reply. Whoever takes it out of its connection's table (the reply, the deadline, cancellation or the
/// connection's end) sets <see cref="Reply"/>, and has the transport run it.
/// </summary>
internal class Call : IThreadPoolWorkItem, IValueTaskSource<Reply>
{
    private ManualResetValueTaskSourceCore<Reply> _completion;
    private CancellationTokenRegistration _cancellation;
    private Connection? _connection;

    public uint Id { get; set; }

    public RequestKind Kind { get; private set; }

    /// <summary>When the reply counts as lost.</summary>
    public long Deadline { get; private set; }

    public Reply Reply { get; set; }

    protected short Version => _completion.Version;

    /// <summary>
    /// Sends a request. The task never fails: a broken connection, the deadline and cancellation give a lost reply.
    /// </summary>
    public static ValueTask<Reply> SendAsync(
        Connection connection, RequestHeader header, ReadOnlySpan<byte> operations, long deadline, CancellationToken cancellation)
    {
        var call = new Call();
        call.Send(connection, ref header, operations, deadline, cancellation);
        return new ValueTask<Reply>(call, call.Version);
    }

    public virtual void Execute() => Complete(Reply);

    public Reply GetResult(short token)
    {
        // A callback that is running is waited for, so that it cannot reach this object's next use.
        if (_completion.GetStatus(token) != ValueTaskSourceStatus.Pending)
            _cancellation.Dispose();
        return _completion.GetResult(token);
    }

    public ValueTaskSourceStatus GetStatus(short token) => _completion.GetStatus(token);

    public void OnCompleted(Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _completion.OnCompleted(continuation, state, token, flags);

    protected void Send(
        Connection connection,
        ref RequestHeader header,
        ReadOnlySpan<byte> operations,
        long deadline,
        CancellationToken cancellation)
    {
        (_connection, Kind, Deadline) = (connection, header.Kind, deadline);
        connection.Send(this, ref header, operations);
        _cancellation = cancellation.UnsafeRegister(static call => ((Call)call!).Cancel(), this);
    }

    protected void Complete(in Reply reply) => _completion.SetResult(reply);

    protected void Fail(Exception failure) => _completion.SetException(failure);

    protected void Reset()
    {
        _completion.Reset();
        Reply = default;
    }

    private void Cancel() => _connection!.Abandon(this);
}
