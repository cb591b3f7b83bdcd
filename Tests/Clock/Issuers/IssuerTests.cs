using K2Fast.Clock;
using K2Fast.Protocol;
using static K2Fast.Protocol.Duration;

namespace K2Fast.Tests.Clock.Issuers;

internal sealed class IssuerTests
{
    [TestCase(IssuerKind.Strawman, 200)]
    [TestCase(IssuerKind.Batch, 400)]
    [TestCase(IssuerKind.Sliding, 220)]
    public void Each_issuer_waits_as_long_as_its_rule_says(IssuerKind kind, int microseconds)
    {
        var world = new OracleWorld(1, kind).Run(Millisecond);

        var waited = world.WaitOut(world.Take()!.Value);

        Assert.That(waited, Is.EqualTo(microseconds * Microsecond).Within(Microsecond));
        Assert.That(world.Clock.CommitWait, Is.EqualTo(microseconds * Microsecond).Within(Microsecond));
    }

    [Test]
    public void The_strawman_makes_one_request_for_each_timestamp_and_sends_them_together()
    {
        var world = new OracleWorld(1, IssuerKind.Strawman).Run(Millisecond);
        var (requests, began) = (world.Clock.Requests, world.TrueTime);

        Assert.That(world.TakeMany(100), Has.None.Null);

        Assert.That(world.Clock.Requests - requests, Is.EqualTo(100));
        Assert.That(world.TrueTime - began, Is.EqualTo(2 * world.InUse.OneWay));
    }

    [Test]
    public void The_strawman_serves_more_callers_than_it_may_have_requests_in_flight()
    {
        var world = new OracleWorld(1, IssuerKind.Strawman).Run(Millisecond);
        var requests = world.Clock.Requests;

        Assert.That(world.TakeMany(5000), Has.None.Null);
        Assert.That(world.Clock.Requests - requests, Is.EqualTo(5000));
    }

    [Test]
    public void A_batch_runs_from_one_ttl_above_the_reply_to_two_in_steps_of_ten()
    {
        var world = new OracleWorld(1, IssuerKind.Batch).Run(Millisecond);
        var high = world.TrueTime + world.InUse.OneWay + world.InUse.Epsilon;
        var requests = world.Clock.Requests;

        var times = world.TakeMany(10_000).Select(timestamp => timestamp!.Value.Nanoseconds - high);

        Assert.That(times, Is.EqualTo(Enumerable.Range(0, 10_000).Select(step => (100 * Microsecond) + (10 * step))));
        Assert.That(world.Clock.Requests - requests, Is.EqualTo(1));
        Assert.That(world.Take(), Is.Not.Null);
        Assert.That(world.Clock.Requests - requests, Is.EqualTo(2));
    }

    [Test]
    public void A_batch_issues_nothing_while_the_round_trip_exceeds_its_ttl()
    {
        var world = new OracleWorld(1, IssuerKind.Batch).Run(Millisecond);
        world.InUse.OneWay = 50 * Microsecond;

        Assert.That(world.Take(), Is.Null);
        Assert.That(world.Clock.Trouble, Is.EqualTo(ClockTrouble.RoundTripOverTtl));

        world.InUse.OneWay = 49 * Microsecond;
        Assert.That(world.Take(), Is.Not.Null);
        Assert.That(world.Clock.Trouble, Is.EqualTo(ClockTrouble.None));
    }

    [Test]
    public void Sliding_never_makes_a_caller_wait_and_stays_narrow_under_load()
    {
        var world = new OracleWorld(3, driftPpm: 200).Run(Millisecond);

        for (var i = 0; i < 5000; i++)
        {
            Assert.That(world.Clock.Issue(world.Clock.Ask(), out _), Is.EqualTo(Issuance.Issued));
            Assert.That(world.Run(Millisecond).Clock.Width, Is.LessThan(235 * Microsecond));
        }

        Assert.That(world.Clock.Requests, Is.LessThan(5 * 175));
    }

    [Test]
    public void An_idle_core_asks_a_few_times_a_second()
    {
        var world = new OracleWorld(3).Run(10 * Second);

        Assert.That(world.Clock.Requests, Is.InRange(50, 70));
    }

    [Test]
    public void A_slow_reply_does_not_widen_the_interval()
    {
        var world = new OracleWorld(1).Run(Millisecond);
        world.InUse.OneWay = 20 * Millisecond;

        Assert.That(world.Run(Second).Clock.Width, Is.EqualTo(620 * Microsecond).Within(2 * Microsecond));
    }

    [Test]
    public void Before_any_reply_the_interval_promises_nothing_and_leaves_room_for_sums([Values] IssuerKind kind)
    {
        var now = new OracleWorld(1, kind).Clock.Now;

        Assert.That(now.Earliest, Is.Zero);
        Assert.That(now.IsBounded, Is.False);
        Assert.That(now.Latest + (365 * 24 * OracleWorld.Hour), Is.GreaterThan(now.Latest));
    }

    [Test]
    public void A_suspend_voids_the_interval_and_the_replies_on_their_way([Values] IssuerKind kind)
    {
        var world = new OracleWorld(3, kind).Run(Millisecond);
        world.Clock.Ask();
        world.Run(15 * Microsecond).Suspend(OracleWorld.Hour);

        Assert.That(world.Clock.Now.IsBounded, Is.False);
        Assert.That(world.Take()!.Value.Nanoseconds, Is.EqualTo(world.TrueTime).Within(Millisecond));
        Assert.That(world.Clock.Alarms, Is.Zero);
    }

    [Test]
    public void Sleep_is_told_from_a_delay_between_two_clock_reads()
    {
        var time = new SleepyTime { Delay = 40 };
        var watch = new SuspendWatch(time);

        time.Delay = Second;
        Assert.That(watch.HasSlept(), Is.False);
        (time.Delay, time.Slept) = (40, Microsecond);
        Assert.That(watch.HasSlept(), Is.True);
        Assert.That(watch.HasSlept(), Is.False);
    }

    [Test]
    public void Issuing_and_refreshing_allocate_nothing([Values] IssuerKind kind)
    {
        var oracle = new InstantOracle();
        var clock = new OracleClock(oracle, oracle, 3, new IssuerSettings { Kind = kind }, name: 1);
        Work();

        var before = GC.GetAllocatedBytesForCurrentThread();
        var issued = Work();

        Assert.That(GC.GetAllocatedBytesForCurrentThread() - before, Is.Zero);
        Assert.That(issued, Is.EqualTo(3000));

        int Work()
        {
            var count = 0;
            for (var i = 0; i < 3000; i++)
            {
                oracle.Nanoseconds += Millisecond;
                var askedAt = clock.Ask();
                Issuance issuance;
                do
                {
                    clock.Poll(clock.Elapsed);
                    oracle.Answer(clock);
                }
                while ((issuance = clock.Issue(askedAt, out _)) == Issuance.Pending);
                count += issuance == Issuance.Issued && clock.Now.IsBounded && clock.Trouble == ClockTrouble.None ? 1 : 0;
            }

            return count;
        }
    }

    private sealed class SleepyTime : ILocalTime
    {
        public long Slept { get; set; }

        public long Delay { get; set; }

        public long Nanoseconds => 0;

        public long SleptAtLeast => Slept - Delay;

        public long SleptAtMost => Slept + Delay;
    }

    private sealed class InstantOracle : IMonotonicTime, IOraclePort
    {
        private readonly Queue<(int Oracle, uint Call)> _asked = new(16);

        public long Nanoseconds { get; set; } = Second;

        public void Ask(int oracle, uint call) => _asked.Enqueue((oracle, call));

        public void Answer(OracleClock clock)
        {
            while (_asked.TryDequeue(out var request))
                clock.OnReply(request.Oracle, new TimeReply(request.Call, ClockFault.None, Nanoseconds - 100, Nanoseconds + 100));
        }
    }
}
