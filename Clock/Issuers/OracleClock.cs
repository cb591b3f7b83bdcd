using K2Fast.Protocol;

namespace K2Fast.Clock;

/// <summary>
/// One core's clock, fed by oracles. It does no I/O and allocates nothing: its host passes on what the oracles say, and calls
/// <see cref="Poll"/> at the end of every turn.
/// </summary>
/// <remarks>
/// <para>
/// The <see cref="OracleSchedule"/> decides which oracle to ask. Each reply bounds true time at some moment of its round trip,
/// and <see cref="Bounds"/> carries that forward on the local counter, widening it by the most that the counter can drift. An
/// <see cref="Issuer"/> turns the interval, or the replies themselves, into timestamps.
/// </para>
/// <para>
/// Every reply first goes through the <see cref="CrossCheck"/>, so a minority of wrong oracles cannot move the interval. While
/// the interval is too wide, and after the machine has been suspended, the clock issues nothing and says why.
/// </para>
/// </remarks>
internal sealed class OracleClock : IClock
{
    /// <summary>The year 2115. Sums of times below it cannot overflow.</summary>
    private const long LatestCredible = TimeInterval.Unbounded - (1L << 55);

    private readonly IMonotonicTime _monotonic;
    private readonly IssuerSettings _settings;
    private readonly uint _name;
    private readonly OraclePeer[] _peers;
    private readonly OracleSchedule _schedule;
    private readonly CrossCheck _check;
    private readonly Issuer _issuer;
    private readonly long _extraWait;
    private long _lastIssued;
    private long _busyUntil = long.MinValue;

    // The interval is narrow enough up to this local moment, which spares each timestamp the sums.
    private long _usableUntil = long.MinValue;

    /// <param name="name">Names this core and its incarnation in every timestamp.</param>
    public OracleClock(IMonotonicTime monotonic, IOraclePort port, int oracles, IssuerSettings settings, uint name)
    {
        _monotonic = monotonic;
        _settings = settings;
        _name = name;
        _peers = [.. Enumerable.Range(0, oracles).Select(index => new OraclePeer(index))];
        _schedule = new OracleSchedule(_peers, port, settings);
        _check = new CrossCheck(_peers, settings);
        _issuer = settings.Kind switch
        {
            IssuerKind.Batch => new BatchIssuer(settings.BatchTtl),
            IssuerKind.Strawman => new StrawmanIssuer(),
            _ => new SlidingIssuer(),
        };
        _extraWait = _issuer.ExtraWait;
    }

    public long Elapsed => _monotonic.Nanoseconds;

    /// <inheritdoc cref="CrossCheck.Timescale"/>
    public OracleWelcome Timescale => _check.Timescale;

    public TimeInterval Now
    {
        get
        {
            var floor = Math.Max(_check.Floor - _extraWait, 0);
            if (!_check.HasInterval)
                return new TimeInterval(floor, TimeInterval.Unbounded);

            var elapsed = Elapsed;
            var earliest = Math.Max(_check.Bounds.EarliestAt(elapsed) - _extraWait, floor);
            return new TimeInterval(earliest, Math.Max(_check.Bounds.LatestAt(elapsed), earliest));
        }
    }

    /// <summary>When <see cref="Poll"/> next has work, in <see cref="Elapsed"/>, unless something happens before.</summary>
    public long NextDeadline { get; private set; } = long.MinValue;

    /// <summary>The width of the interval, or null if there is none.</summary>
    public long? Width => _check.HasInterval ? _check.Bounds.WidthAt(Elapsed) : null;

    /// <summary>How long a commit would wait if it did nothing else.</summary>
    public long? CommitWait => Width is { } width ? _issuer.CommitWait(width) : null;

    public int? OracleInUse => _schedule.Chosen?.Index;

    public long Requests => _schedule.Requests;

    public long Alarms => _check.Alarms;

    public ClockAlarm LastAlarm => _check.LastAlarm;

    public ClockTrouble Trouble =>
        !_check.HasInterval ? ClockTrouble.NoMajority
        : IsBehind(Elapsed) ? ClockTrouble.Behind
        : Elapsed > _usableUntil ? ClockTrouble.TooWide
        : !_issuer.CanCoast && !MayHearSoon() ? ClockTrouble.NoOracle
        : _issuer.Trouble;

    public PeerHealth HealthOf(int oracle) => _peers[oracle].Health;

    public long Ask()
    {
        var elapsed = Elapsed;
        if (elapsed >= _busyUntil)
            RequestFlush();
        _busyUntil = elapsed + _settings.CheckInterval;
        _issuer.OnAsked();
        if (_issuer.Wanted > 0)
            RequestFlush();
        return elapsed;
    }

    public Issuance Issue(long askedAt, out Timestamp timestamp)
    {
        if (askedAt <= _usableUntil && _issuer.TryIssue(_check.Bounds, askedAt, _lastIssued, out var time))
        {
            timestamp = new Timestamp(_lastIssued = time, _name);
            return Issuance.Issued;
        }

        timestamp = default;
        var elapsed = Elapsed;
        if (elapsed - askedAt < _settings.Timeout && MayHearSoon() && !IsBehind(elapsed))
        {
            if (_schedule.Chosen?.InFlight == 0 && _issuer.Wanted > 0)
                RequestFlush();
            return Issuance.Pending;
        }

        _issuer.OnRefused();
        return Issuance.Unavailable;
    }

    /// <summary>Sends the requests that are due.</summary>
    public void Poll(long elapsed)
    {
        if (elapsed < NextDeadline)
            return;
        var refresh = elapsed < _busyUntil ? _settings.BusyRefresh : _settings.IdleRefresh;
        NextDeadline = _schedule.Run(elapsed, _issuer.Wanted, refresh);
    }

    /// <summary>Takes an oracle's welcome, which comes before the replies on each connection.</summary>
    public void OnWelcome(int oracle, in OracleWelcome welcome)
    {
        var peer = _peers[oracle];
        if (peer.Welcome != welcome)
            (peer.Welcome, peer.Sample) = (welcome, null);
    }

    public void OnReply(int oracle, in TimeReply reply)
    {
        var peer = _peers[oracle];
        if (!peer.TryAnswer(reply.Call, out var sentAt))
            return;

        RequestFlush();
        var elapsed = Elapsed;
        var bounds = Bounds.Of(new TimeInterval(reply.Earliest, reply.Latest), sentAt, elapsed);
        if (FaultOf(reply) is var fault and not ClockFault.None)
        {
            peer.Sample = null;
            peer.Distrust(OracleState.Unfit, fault);
        }
        else if (bounds.WidthAt(elapsed) > _settings.MaxWidth)
        {
            // The reply took so long that its interval would overlap nearly any other.
            peer.Sample = null;
            peer.Distrust(OracleState.Silent);
        }
        else
        {
            Admit(peer, bounds, elapsed);
        }
    }

    public void OnDisconnected(int oracle)
    {
        _peers[oracle].Abandon(OracleState.Unreachable);
        RequestFlush();
    }

    /// <summary>The local count has stood still for a while, so nothing that was measured on it can be carried forward.</summary>
    public void OnSuspended()
    {
        _check.Void(Elapsed);
        _issuer.Forget();
        _usableUntil = long.MinValue;
        RequestFlush();
    }

    private void RequestFlush() => NextDeadline = long.MinValue;

    private ClockFault FaultOf(in TimeReply reply) =>
        reply.Fault != ClockFault.None ? reply.Fault
        : reply.Earliest <= 0 || reply.Earliest > reply.Latest || reply.Latest > LatestCredible ? ClockFault.Unreadable
        : reply.Latest - reply.Earliest > _settings.MaxWidth ? ClockFault.TooWide
        : ClockFault.None;

    private void Admit(OraclePeer peer, in Bounds reply, long elapsed)
    {
        var alarms = _check.Alarms;
        if (!_check.Admit(peer, reply, elapsed))
            return;

        // A reply that is used raises an alarm only if it has overruled those before it.
        if (_check.Alarms != alarms)
            _issuer.Forget();
        _issuer.OnReply(reply, isBusy: elapsed < _busyUntil);

        // If time went back, a timestamp below the floor would skip its commit wait.
        _lastIssued = Math.Max(_lastIssued, _check.Floor);

        // Both ends drift, so the interval widens by a little over two parts in the divisor.
        var room = _settings.MaxWidth - _check.Bounds.WidthAt(elapsed);
        _usableUntil = IsBehind(elapsed) ? long.MinValue : elapsed + (room * (Bounds.DriftDivisor - 1) / 2);
    }

    private bool IsBehind(long elapsed) =>
        _check.HasInterval && _lastIssued - _check.Bounds.LatestAt(elapsed) > _settings.MaxWidth + (2 * _extraWait);

    /// <summary>One silence may be one lost reply, and is worth waiting out.</summary>
    private bool MayHearSoon()
    {
        foreach (var peer in _peers)
        {
            if ((peer.Health.State, peer.Failures) is (OracleState.Good or OracleState.Unasked, _) or (OracleState.Silent, 1))
                return true;
        }

        return false;
    }
}
