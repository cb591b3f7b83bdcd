namespace K2Fast.Client;

/// <summary>
/// The thread that reads a link and resumes the callers of each burst of replies. What they send meanwhile is held, and leaves
/// together. If one of them keeps the thread, the watchdog leaves it to that caller and starts another.
/// </summary>
internal sealed class Receiver
{
    private const int CallersPerFlush = 128;

    /// <summary>A caller that is not visibly waiting may only have lost its processor, so it is given this many ticks.</summary>
    private const int PatientTicks = 10;

    private const long Idle = 0;
    private const long Relieved = -1;

    [ThreadStatic]
    private static Receiver? _current;

    private readonly SocketTransport _transport;
    private readonly SocketLink _link;
    private readonly Pace _pace;
    private readonly Thread _thread;
    private readonly List<IThreadPoolWorkItem> _ready = [];
    private readonly List<SocketLink> _held = [];
    private volatile bool _isInBurst;
    private int _next;
    private long _resumed;

    /// <summary>Numbers the caller whose code is running. Whoever swaps that number out owns the rest of the burst.</summary>
    private long _running;

    private long _lastSeen;
    private int _stuckTicks;

    public Receiver(SocketTransport transport, SocketLink link, Pace pace)
    {
        (_transport, _link, _pace) = (transport, link, pace);
        _thread = SocketTransport.NewThread("K2Fast receiver", Run);
    }

    /// <summary>True if this thread is in a burst, and so will flush the link shortly.</summary>
    public static bool TryHold(SocketTransport transport, SocketLink link)
    {
        if (_current is not { } receiver || receiver._transport != transport || Volatile.Read(ref receiver._running) <= Idle)
            return false;
        if (!receiver._held.Contains(link))
            receiver._held.Add(link);
        return true;
    }

    public void Start() => _thread.UnsafeStart();

    /// <summary>The watchdog's tick. Returns whether there is anything to watch.</summary>
    public bool Inspect()
    {
        var (running, resumed) = (Volatile.Read(ref _running), Volatile.Read(ref _resumed));
        _pace.CountTick(isBusy: running > Idle, callers: resumed - _lastSeen);
        _stuckTicks = running > Idle && running == _lastSeen ? _stuckTicks + 1 : 0;
        _lastSeen = resumed;
        if (_stuckTicks == 0)
            return _isInBurst;

        var isWaiting = (_thread.ThreadState & ThreadState.WaitSleepJoin) != 0;
        if ((isWaiting || _stuckTicks >= PatientTicks) && Interlocked.CompareExchange(ref _running, Relieved, running) == running)
        {
            PostTheRest();
            _pace.CountStall();
            _link.StartReceiver();
        }

        _transport.FlushAll();
        return true;
    }

    private void Run()
    {
        _current = this;
        while (_link.Receive(_ready))
        {
            if (_ready.Count > 0 && !ResumeCallers())
                return;
            PostTheRest();
            _ready.Clear();
            _next = 0;
        }

        PostTheRest();
        _transport.Forget(_link);
    }

    /// <summary>False if this thread was relieved meanwhile.</summary>
    private bool ResumeCallers()
    {
        _isInBurst = true;
        _transport.EnsureWatched();
        while (_next < _ready.Count && !_pace.PrefersPool)
        {
            var (work, number) = (_ready[_next++], ++_resumed);
            Volatile.Write(ref _running, number);
            work.Execute();
            if (Interlocked.CompareExchange(ref _running, Idle, number) != number)
                return false;
            if (_next % CallersPerFlush == 0)
                FlushHeld();
        }

        _isInBurst = false;
        FlushHeld();
        return true;
    }

    private void FlushHeld()
    {
        foreach (var link in _held)
            link.Flush();
        _held.Clear();
    }

    private void PostTheRest()
    {
        while (_next < _ready.Count)
            _transport.Post(_ready[_next++]);
    }
}
