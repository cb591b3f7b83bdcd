using K2Fast.Clock;
using K2Fast.Protocol;
using static K2Fast.Protocol.Duration;
using static K2Fast.Tests.Clock.Issuers.OracleWorld;

namespace K2Fast.Tests.Clock.Issuers;

/// <summary>
/// The world itself fails a test if a timestamp repeats, falls or is early, or if the interval misses true time.
/// </summary>
internal sealed class SeveralOraclesTests
{
    [Test]
    public void Timestamps_keep_rising_across_a_switch_and_back_and_an_oracle_an_hour_off_is_not_used(
        [Values] IssuerKind kind, [Values(Hour, -Hour)] long error)
    {
        var world = new OracleWorld(2, kind, driftPpm: -200);
        var (a, b) = (world.Oracles[0], world.Oracles[1]);
        (a.Error, b.Error) = (a.Epsilon, -b.Epsilon);
        world.Run(Millisecond);

        b.IsDown = true;
        Assert.That(Load(world), Is.SameAs(a));
        b.IsDown = false;
        Load(world);
        a.IsDown = true;
        Assert.That(Load(world), Is.SameAs(b));
        a.IsDown = false;
        Load(world);
        b.IsDown = true;
        Assert.That(Load(world), Is.SameAs(a));
        Assert.That(world.Clock.Alarms, Is.Zero);

        (b.IsDown, b.Error) = (false, error);
        Assert.That(Load(world), Is.SameAs(a));
        Assert.That(world.Clock.HealthOf(1).State, Is.EqualTo(OracleState.Disagrees));
        Assert.That(world.Clock.LastAlarm.Distance, Is.EqualTo(error).Within(Millisecond));
    }

    [Test]
    public void A_frozen_oracle_holds_a_caller_up_for_under_two_milliseconds([Values] IssuerKind kind)
    {
        var world = new OracleWorld(3, kind).Run(Second);
        var frozen = world.InUse;
        frozen.IsFrozen = true;
        var began = world.TrueTime;

        Assert.That(world.Run(200 * Microsecond).TakeMany(500), Has.None.Null);

        Assert.That(world.TrueTime - began, Is.LessThan(2 * Millisecond));
        Assert.That(Load(world), Is.Not.SameAs(frozen));
        Assert.That(world.Clock.Width, Is.LessThan(250 * Microsecond));
    }

    [Test]
    public void An_oracle_that_turns_slow_or_unfit_is_left()
    {
        var world = new OracleWorld(3).Run(Second);
        var slow = world.InUse;
        slow.OneWay = 5 * Millisecond;
        var unfit = Load(world);
        unfit.Fault = ClockFault.Stale;

        Assert.That(Load(world), Is.Not.SameAs(slow).And.Not.SameAs(unfit));
        Assert.That(
            world.Clock.HealthOf(Array.IndexOf(world.Oracles, unfit)),
            Is.EqualTo(new PeerHealth(OracleState.Unfit, ClockFault.Stale)));
    }

    [Test]
    public void A_bad_oracle_that_answers_first_does_not_win([Values] IssuerKind kind, [Values(Hour, -Hour)] long error)
    {
        var world = new OracleWorld(3, kind);
        (world.Oracles[0].Error, world.Oracles[0].OneWay) = (error, 1);

        Assert.That(world.Take()!.Value.Nanoseconds, Is.EqualTo(world.TrueTime).Within(Millisecond));
        Assert.That(world.Clock.Alarms, Is.Positive);
    }

    [Test]
    public void One_oracle_of_three_cannot_start_a_clock()
    {
        var world = new OracleWorld(3);
        world.Oracles[1].IsDown = world.Oracles[2].IsDown = true;

        Assert.That(world.Run(10 * Second).Take(), Is.Null);
        Assert.That(world.Clock.Trouble, Is.EqualTo(ClockTrouble.NoMajority));

        world.Oracles[2].IsDown = false;
        Assert.That(world.Run(Second).Take(), Is.Not.Null);
    }

    [TestCase(Timescale.Atomic, Timescale.Host, 1UL, false)]
    [TestCase(Timescale.Host, Timescale.Host, 2UL, false)]
    [TestCase(Timescale.Host, Timescale.Host, 1UL, true)]
    [TestCase(Timescale.Atomic, Timescale.Atomic, 2UL, true)]
    public void Oracles_mix_only_if_they_mean_the_same_by_a_time(Timescale first, Timescale second, ulong secondHost, bool mix)
    {
        var world = new OracleWorld(2);
        world.Oracles[0].Welcome = world.Oracles[0].Welcome with { Timescale = first };
        world.Oracles[1].Welcome = world.Oracles[1].Welcome with { Timescale = second, Host = secondHost };

        Assert.That(world.Run(Second).Take() is not null, Is.EqualTo(mix));
        Assert.That(world.Clock.Alarms == 0, Is.EqualTo(mix));
    }

    [Test]
    public void An_oracle_that_comes_back_on_another_timescale_is_not_used_though_its_time_is_right()
    {
        var world = new OracleWorld(3).Run(Second);
        var (index, changed) = (world.Clock.OracleInUse!.Value, world.InUse);
        changed.Welcome = changed.Welcome with { Timescale = Timescale.Host };

        Assert.That(Load(world), Is.Not.SameAs(changed));
        Assert.That(world.Clock.HealthOf(index).State, Is.EqualTo(OracleState.Foreign));
    }

    [Test]
    public void With_no_oracle_left_sliding_goes_on_until_it_is_too_wide_and_then_comes_back()
    {
        var world = new OracleWorld(3, driftPpm: 200).Run(Second);
        Array.ForEach(world.Oracles, oracle => oracle.IsDown = true);

        Assert.That(world.WaitOut(world.Run(245 * Second).Take()!.Value), Is.InRange(95 * Millisecond, 100 * Millisecond));
        Assert.That(world.Run(5 * Second).Take(), Is.Null);
        Assert.That(world.Clock.Trouble, Is.EqualTo(ClockTrouble.TooWide));

        world.Oracles[2].IsDown = false;
        Assert.That(world.WaitOut(world.Run(Second).Take()!.Value), Is.LessThan(Millisecond));
    }

    [Test]
    public void With_no_oracle_left_the_others_are_unavailable_and_then_come_back(
        [Values(IssuerKind.Batch, IssuerKind.Strawman)] IssuerKind kind, [Values] bool isSilent)
    {
        var world = new OracleWorld(3, kind).Run(Second);
        Array.ForEach(world.Oracles, oracle => (oracle.IsFrozen, oracle.IsDown) = (isSilent, !isSilent));

        Assert.That(world.Run(Millisecond).TakeMany(10), Has.All.Null);
        Assert.That(world.Run(10 * Second).Clock.Trouble, Is.EqualTo(ClockTrouble.NoOracle));

        world.Oracles[1].IsFrozen = world.Oracles[1].IsDown = false;
        Assert.That(world.Run(Second).Take(), Is.Not.Null);
        Assert.That(world.Clock.Trouble, Is.EqualTo(ClockTrouble.None));
    }

    [Test]
    public void A_majority_overrules_the_interval_after_a_pause_that_no_local_clock_saw()
    {
        var world = new OracleWorld(3) { IsTruthKnowable = false }.Run(Second);
        world.Take();
        world.PauseUnseen(5 * Second);

        world.Run(50 * Millisecond).IsTruthKnowable = true;

        Assert.That(world.Take(), Is.Not.Null);
        Assert.That(world.Clock.LastAlarm.Kind, Is.EqualTo(AlarmKind.Overruled));
    }

    [Test]
    public void When_the_oracles_go_back_nothing_is_issued_until_they_have_caught_up([Values] IssuerKind kind)
    {
        var world = new OracleWorld(1, kind) { IsTruthKnowable = false };
        world.Oracles[0].Error = 10 * Second;
        var before = world.Take()!.Value;
        world.Oracles[0].Error = 0;

        Assert.That(world.Run(Second).Take(), Is.Null);
        Assert.That(world.Clock.Trouble, Is.EqualTo(ClockTrouble.Behind));
        Assert.That(world.Run(10 * Second).Take(), Is.GreaterThan(before));
    }

    [TestCase(0, 5)]
    [TestCase(9, 5)]
    [TestCase(long.MinValue, long.MaxValue)]
    [TestCase(long.MaxValue - 1, long.MaxValue)]
    [TestCase(Hour, 2 * Hour)]
    public void A_reply_that_makes_no_sense_or_is_too_wide_is_not_used(long earliest, long latest)
    {
        var world = new OracleWorld(1);
        world.Clock.Poll(0);

        world.Clock.OnReply(0, new TimeReply(1, ClockFault.None, earliest, latest));

        Assert.That(world.Clock.HealthOf(0).State, Is.EqualTo(OracleState.Unfit));
        Assert.That(world.Clock.Now.IsBounded, Is.False);
    }

    [Test]
    public void Under_random_faults_every_commit_lies_between_its_true_start_and_end([Values] IssuerKind kind)
    {
        var commits = 0;
        for (var seed = 0; seed < 40; seed++)
        {
            var random = new Random(seed);
            var world = new OracleWorld(3, kind, driftPpm: Math.Clamp(random.Next(-400, 400), -200, 200)) { Noise = random };
            for (var step = 0; step < 200; step++)
            {
                Disturb(world, random);
                world.Run(random.NextInt64(1L << random.Next(31)));
                foreach (var timestamp in world.TakeMany(random.Next(1, 4)).OfType<Timestamp>())
                {
                    world.WaitOut(timestamp);
                    commits++;
                }
            }
        }

        Assert.That(commits, Is.GreaterThan(10_000));
    }

    /// <summary>Only the first oracle ever lies.</summary>
    private static void Disturb(OracleWorld world, Random random)
    {
        var index = random.Next(3);
        var oracle = world.Oracles[index];
        oracle.Epsilon = random.NextInt64(200 * Microsecond);
        oracle.Error = index == 0 && random.Next(4) == 0 ? random.Next(-1, 2) * Hour : random.Next(-1, 2) * oracle.Epsilon;
        (oracle.IsDown, oracle.IsFrozen) = (random.Next(8) == 0, random.Next(8) == 0);
        oracle.Fault = random.Next(16) == 0 ? ClockFault.Stale : ClockFault.None;
        if (random.Next(100) == 0)
            world.Suspend(random.NextInt64(Minute));
    }

    /// <summary>Takes timestamps for longer than every oracle takes to be checked, and returns the one in use.</summary>
    private static FakeOracle Load(OracleWorld world)
    {
        for (var i = 0; i < 1200; i++)
            Assert.That(world.Run(Millisecond).TakeMany(3).All(timestamp => timestamp is not null));
        return world.InUse;
    }
}
