namespace K2Fast.Client;

/// <summary>
/// A request that awaits its reply. Whoever takes it out of its connection's table (the reply, the deadline, cancellation or the
/// connection's end) sets <see cref="Reply"/>, and has the transport run it.
/// </summary>
internal abstract class Call : IThreadPoolWorkItem
{
    protected const int MostPooled = 4096;

    private CancellationTokenRegistration _cancellation;
    private Connection? _connection;

    public uint Id { get; set; }

    public RequestKind Kind { get; private set; }

    /// <summary>When the reply counts as lost.</summary>
    public long Deadline { get; private set; }

    public Reply Reply { get; set; }

    public abstract void Execute();

    protected void Send(
        Connection connection, ref RequestHeader header, ReadOnlySpan<byte> operations,
        long deadline, CancellationToken cancellation)
    {
        (_connection, Kind, Deadline) = (connection, header.Kind, deadline);
        connection.Send(this, ref header, operations);
        _cancellation = cancellation.UnsafeRegister(static call => ((Call)call!).Cancel(), this);
    }

    /// <summary>A cancellation that is running is waited for, so that it cannot reach this object's next use.</summary>
    protected void Reset()
    {
        _cancellation.Dispose();
        (_cancellation, _connection, Reply) = (default, null, default);
    }

    private void Cancel() => _connection!.Abandon(this);
}
