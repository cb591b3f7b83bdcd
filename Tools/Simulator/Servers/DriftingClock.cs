using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>
/// The server's own <see cref="OracleClock"/>, on a count that drifts and behind a network that fails. Everything that it tells
/// the engine is held against true time.
/// </summary>
internal sealed class DriftingClock : IClock, IMonotonicTime, IOraclePort
{
    private static readonly OracleWelcome Welcome = new(OracleProtocol.Version, TimeSourceKind.Ptp, Timescale.Atomic, Host: 0);

    private readonly World _world;
    private readonly CoreLoop _loop;
    private readonly SimulatedOracle[] _oracles;
    private readonly OracleClock _clock;
    private readonly int _driftPpm;
    private readonly double _lossRate;
    private readonly double _lateRate;
    private readonly Dictionary<long, long> _trueTimeOfAsking = [];
    private long _uncounted;
    private long _lastTurn;
    private long _earliest;
    private Timestamp _last;

    public DriftingClock(World world, CoreLoop loop, SimulatedOracle[] oracles, int driftPpm, uint issuer)
    {
        (_world, _loop, _oracles, _driftPpm) = (world, loop, oracles, driftPpm);
        (_uncounted, _lastTurn) = (world.Now - world.Dice.NextInt64(world.Scenario.Tick), world.Now);
        (_lossRate, _lateRate) = (world.Dice.Pick(0, 0.003, 0.05), world.Dice.Pick(0, 0.003, 0.05));
        _clock = new OracleClock(this, this, oracles.Length, world.Scenario.Issuer!, issuer);
    }

    public long Elapsed => Nanoseconds;

    /// <summary>
    /// A real count is exact at the moment that it is read. This one is rounded, so true time gets a nanosecond's grace.
    /// </summary>
    public long Nanoseconds => _world.Now - _uncounted + ((_world.Now - _uncounted) * _driftPpm / 1_000_000);

    public TimeInterval Now
    {
        get
        {
            var now = _clock.Now;
            if (now.Earliest < _earliest || now.Earliest > TrueTime + 1 || now.Latest < TrueTime - 1)
                throw new Violation($"at {TrueTime}, and after an earliest of {_earliest}, the clock of {_loop} says {now}");
            _earliest = now.Earliest;
            return now;
        }
    }

    private long TrueTime => Clocks.Epoch + _world.Now;

    public long Ask()
    {
        var askedAt = _clock.Ask();
        _trueTimeOfAsking[askedAt] = TrueTime;
        return askedAt;
    }

    public Issuance Issue(long askedAt, out Timestamp timestamp)
    {
        var issuance = _clock.Issue(askedAt, out timestamp);
        if (issuance != Issuance.Issued)
        {
            _world.Coverage.Count(issuance);
            return issuance;
        }

        if (timestamp <= _last || timestamp.Nanoseconds < _trueTimeOfAsking[askedAt] - 1)
            throw new Violation($"{_loop} issued {timestamp} after {_last}, when asked at {_trueTimeOfAsking[askedAt]}");
        _last = timestamp;
        return issuance;
    }

    /// <summary>A long gap between turns may have been a suspend, which the count leaves out.</summary>
    public void BeginTurn()
    {
        var gap = _world.Now - _lastTurn;
        _lastTurn = _world.Now;
        if (gap < _world.Scenario.Tick / 2 || !_world.Strikes(gap > 2 * _world.Scenario.Tick ? 0.3 : 0.005))
            return;
        _world.Note(Fault.Suspended, _loop);
        _uncounted += gap;
        _clock.OnSuspended();
    }

    /// <summary>Returns when it next needs a turn, in <see cref="Elapsed"/>.</summary>
    public long EndTurn()
    {
        _clock.Poll(Elapsed);
        return _clock.NextDeadline;
    }

    void IOraclePort.Ask(int oracle, uint call) => _world.Scheduler.After(Trip(), () =>
    {
        var source = _oracles[oracle];
        source.Tempt();
        if (source.Trouble == Fault.OracleDown)
            Deliver(() => _clock.OnDisconnected(oracle));
        else if (_world.Strikes(_lossRate))
            _world.Note(Fault.OracleReplyLost, source);
        else if (source.Trouble != Fault.OracleFrozen)
            Answer(oracle, new OracleResponder(source, Welcome).Tell(call));
    });

    private void Answer(int oracle, TimeReply reply) => Deliver(() =>
    {
        _world.Trace.Log?.Invoke($"{_loop} hears from {_oracles[oracle]}: {reply}");
        _clock.OnWelcome(oracle, Welcome);
        _clock.OnReply(oracle, reply);
    });

    private void Deliver(Action news) => _world.Scheduler.After(Trip(), () => _loop.Post(_ => news()));

    /// <summary>A trip that takes no time leaves an interval no slack, so that a mistake of a microsecond shows.</summary>
    private long Trip()
    {
        if (!_world.Strikes(_lateRate))
            return _world.Dice.OneIn(4) ? 1 : _world.Latency() / 4;
        _world.Note(Fault.OracleSlow, _loop);
        return _world.Dice.Scale(_world.Scenario.Latency, 4 * _world.Scenario.Tick);
    }
}
