using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Tests.Clock.Issuers;

/// <summary>An oracle whose every fault a test can set.</summary>
internal sealed class FakeOracle
{
    public long Epsilon { get; set; } = 100 * Duration.Microsecond;

    /// <summary>How far the middle of its interval is from true time.</summary>
    public long Error { get; set; }

    public long OneWay { get; set; } = 10 * Duration.Microsecond;

    public bool IsDown { get; set; }

    public bool IsFrozen { get; set; }

    public ClockFault Fault { get; set; }

    public OracleWelcome Welcome { get; set; } = new(OracleProtocol.Version, TimeSourceKind.Ptp, Timescale.Atomic, Host: 1);

    public int Requests { get; set; }
}

/// <summary>One core's clock and its oracles, on simulated time. At every step it checks what the clock promises.</summary>
internal sealed class OracleWorld : IMonotonicTime, IOraclePort
{
    public const long Hour = 60 * Duration.Minute;

    private const long Start = 1_800_000_000 * Duration.Second;

    private readonly PriorityQueue<Action, (long Due, long Order)> _events = new();
    private readonly int _driftPpm;
    private long _order;
    private long _slept;
    private long _earliest;
    private Timestamp _last;

    public OracleWorld(int oracles, IssuerKind kind = IssuerKind.Sliding, int driftPpm = 0)
    {
        _driftPpm = driftPpm;
        Oracles = [.. Enumerable.Range(0, oracles).Select(_ => new FakeOracle())];
        Clock = new OracleClock(this, this, oracles, Settings with { Kind = kind }, name: 7);
    }

    public static IssuerSettings Settings { get; } = new();

    public OracleClock Clock { get; }

    public FakeOracle[] Oracles { get; }

    public FakeOracle InUse => Oracles[Clock.OracleInUse!.Value];

    public long TrueTime { get; private set; } = Start;

    /// <summary>False where a majority of the oracles lie, so that only order is promised.</summary>
    public bool IsTruthKnowable { get; set; } = true;

    /// <summary>If set, it adds to each trip's time, and loses and repeats replies.</summary>
    public Random? Noise { get; init; }

    public long Nanoseconds => Awake + (Awake * _driftPpm / 1_000_000);

    private long Awake => TrueTime - Start - _slept;

    public void Ask(int oracle, uint call)
    {
        var asked = Oracles[oracle];
        asked.Requests++;
        After(Trip(asked), () =>
        {
            var middle = TrueTime + asked.Error;
            var reply = new TimeReply(call, asked.Fault, middle - asked.Epsilon, middle + asked.Epsilon);
            var welcome = asked.Welcome;
            if (asked.IsDown)
                After(Trip(asked), () => Clock.OnDisconnected(oracle));
            var copies = asked.IsDown || asked.IsFrozen ? 0 : Noise?.Next(50) switch { 0 => 0, 1 => 2, _ => 1 };
            for (var copy = 0; copy < copies; copy++)
            {
                After(Trip(asked), () =>
                {
                    Clock.OnWelcome(oracle, welcome);
                    Clock.OnReply(oracle, reply);
                });
            }
        });
    }

    public OracleWorld Run(long duration)
    {
        var end = TrueTime + duration;
        while (TrueTime < end)
            Step(end);
        return this;
    }

    public void Suspend(long duration)
    {
        (_slept, TrueTime) = (_slept + duration, TrueTime + duration);
        Clock.OnSuspended();
    }

    /// <summary>Time passes that no local clock shows.</summary>
    public void PauseUnseen(long duration) => (_slept, TrueTime) = (_slept + duration, TrueTime + duration);

    /// <summary>Null if the clock is unavailable.</summary>
    public Timestamp? Take() => TakeMany(1)[0];

    /// <summary>Asks for all at once, and then collects them in order, as a coordinator does.</summary>
    public Timestamp?[] TakeMany(int count)
    {
        var began = TrueTime;
        long[] asked = [.. Enumerable.Range(0, count).Select(_ => Clock.Ask())];
        return [.. asked.Select(askedAt => Collect(askedAt, began))];
    }

    /// <summary>Waits as a commit does, and returns for how long.</summary>
    public long WaitOut(Timestamp timestamp)
    {
        var began = TrueTime;
        while (Clock.Now.Earliest <= timestamp.Nanoseconds)
            Step(TrueTime + (timestamp.Nanoseconds - Clock.Now.Earliest) + 1);
        Require(!IsTruthKnowable || TrueTime > timestamp.Nanoseconds, "a commit wait ended early");
        return TrueTime - began;
    }

    private static void Require(bool holds, string otherwise)
    {
        if (!holds)
            Assert.Fail(otherwise);
    }

    private Timestamp? Collect(long askedAt, long began)
    {
        Issuance issuance;
        Timestamp timestamp;
        while ((issuance = Clock.Issue(askedAt, out timestamp)) == Issuance.Pending)
        {
            Require(Nanoseconds - askedAt < Settings.Timeout, "a caller was kept waiting");
            Step(TrueTime + (10 * Duration.Millisecond));
        }

        if (issuance == Issuance.Unavailable)
            return null;
        Require(timestamp > _last, "a timestamp repeated or fell");
        Require(!IsTruthKnowable || timestamp.Nanoseconds >= began, "a timestamp lies before it was asked for");
        return _last = timestamp;
    }

    /// <summary>Ends the turn, and sleeps until the next event or deadline.</summary>
    private void Step(long limit)
    {
        Clock.Poll(Nanoseconds);
        var due = Math.Min(limit, TrueTime + Math.Clamp(Clock.NextDeadline - Nanoseconds, 1, Hour));
        if (_events.TryPeek(out _, out var next))
            due = Math.Min(due, next.Due);
        TrueTime = Math.Max(TrueTime, due);
        while (_events.TryPeek(out _, out next) && next.Due <= TrueTime)
            _events.Dequeue()();

        var now = Clock.Now;
        Require(now.Earliest >= _earliest, "the earliest fell");
        Require(!IsTruthKnowable || (now.Earliest <= TrueTime && TrueTime <= now.Latest), "the interval missed true time");
        _earliest = now.Earliest;
    }

    private long Trip(FakeOracle oracle) =>
        oracle.OneWay + (Noise?.NextInt64(Noise.Next(30) == 0 ? 300 * Duration.Millisecond : 20 * Duration.Microsecond) ?? 0);

    private void After(long delay, Action action) => _events.Enqueue(action, (TrueTime + delay, _order++));
}
