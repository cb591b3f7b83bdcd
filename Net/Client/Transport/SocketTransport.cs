namespace K2Fast.Client;

/// <summary>
/// TCP. Each link has a thread that reads replies and resumes their callers itself, which spares a hand-over for each reply. A
/// caller's code may block, so a watchdog looks in on those threads for as long as there is traffic.
/// </summary>
internal sealed class SocketTransport(ServerTrust? trust) : ITransport
{
    private const int QuietTicksBeforeStopping = 100;

    private readonly Lock _lock = new();
    private volatile SocketLink[] _links = [];
    private Watch _watch;
    private int _quietTicks;

    private enum Watch
    {
        Stopped,
        Quiet,
        Busy,
    }

    /// <summary>Null if links are not encrypted.</summary>
    public ServerTrust? Trust => trust;

    public Resolver Resolver { get; init; } = Resolver.Default;

    public static Thread NewThread(string name, ThreadStart work) => new(work) { Name = name, IsBackground = true };

    public ILink Open(ServerAddress address, ILinkListener listener)
    {
        var link = new SocketLink(this, address, listener);
        lock (_lock)
            _links = [.. _links, link];
        link.StartReceiver();
        return link;
    }

    public void Post(IThreadPoolWorkItem work) => ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false);

    public void Forget(SocketLink link)
    {
        lock (_lock)
            _links = Array.FindAll(_links, other => other != link);
    }

    /// <summary>Called by a receiver before it runs callers' code, and by a link that puts off a flush.</summary>
    public void EnsureWatched()
    {
        if (Interlocked.Exchange(ref _watch, Watch.Busy) == Watch.Stopped)
            Watchdog.Watch(this);
    }

    public void FlushAll()
    {
        foreach (var link in _links)
            link.Flush();
    }

    /// <summary>The watchdog's tick. Returns whether to go on watching.</summary>
    public bool Inspect()
    {
        var isBusy = Interlocked.Exchange(ref _watch, Watch.Quiet) == Watch.Busy;
        foreach (var link in _links)
        {
            link.FlushIfPutOff();
            isBusy |= link.Receiver?.Inspect() ?? false;
        }

        _quietTicks = isBusy ? 0 : _quietTicks + 1;
        return _quietTicks < QuietTicksBeforeStopping
            || Interlocked.CompareExchange(ref _watch, Watch.Stopped, Watch.Quiet) != Watch.Quiet;
    }
}
