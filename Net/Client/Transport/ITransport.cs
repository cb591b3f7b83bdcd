namespace K2Fast.Client;

/// <summary>
/// The client's sockets and threads. The client starts no work of its own, so with a transport and a clock that use one thread,
/// it uses only that thread. That thread must have no <see cref="SynchronizationContext"/>, or tasks would resume on the pool.
/// </summary>
/// <remarks>
/// The client calls a transport and its links while it holds locks, so they never call back before they return.
/// </remarks>
internal interface ITransport
{
    /// <summary>Starts to connect. Frames may be sent at once. Failure is told by <see cref="ILinkListener.OnBroken"/>.</summary>
    ILink Open(ServerAddress address, ILinkListener listener);

    /// <summary>Runs work soon. It resumes a caller, so it may run the user's code.</summary>
    void Post(IThreadPoolWorkItem work);
}

/// <summary>Carries frames in order, both ways, until it breaks or is disposed.</summary>
internal interface ILink : IDisposable
{
    /// <summary>What has been sent, and has not yet left.</summary>
    int UnsentBytes { get; }

    /// <summary>Sends a frame whose body is the two parts. It never waits or throws: a broken link drops the frame.</summary>
    void Send(ReadOnlySpan<byte> header, ReadOnlySpan<byte> operations);
}

internal interface ILinkListener
{
    /// <summary>Takes the body of a frame. Returns the work that resumes its caller, if any, for the transport to run.</summary>
    IThreadPoolWorkItem? OnFrame(ReadOnlySpan<byte> body);

    /// <summary>What arrived cannot be a frame.</summary>
    void OnGarbled();

    /// <summary>The other end's certificate was refused, and nothing was sent to it.</summary>
    void OnUntrusted(string cause);

    void OnBroken(string cause);
}
