using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Tests.Clock;

internal sealed class SampledSourceTests
{
    private const long Period = Duration.Second / 16;

    private Machine _machine;
    private SampledSource _source;

    private ClockFault Fault => _source.Read(out _);

    [SetUp]
    public void Start()
    {
        _machine = new Machine();
        _source = new SampledSource(_machine, _machine, maxWidth: 100 * Duration.Millisecond);
        Assert.That(Sample(1), Is.EqualTo(ClockFault.Starting), "one reading cannot show that a clock advances");
        Assert.That(Sample(1), Is.EqualTo(ClockFault.None));
    }

    [TearDown]
    public void Stop() => _machine.Dispose();

    [TestCase(-200)]
    [TestCase(0)]
    [TestCase(200)]
    public void Every_interval_holds_true_time_whatever_the_drift_the_error_and_the_read_take(int partsPerMillion)
    {
        var random = new Random(partsPerMillion);
        _machine.Drift = partsPerMillion;
        for (var round = 0; round < 5_000; round++)
        {
            _machine.Error = random.GetItems([-_machine.Bound, _machine.Bound, 0], 1)[0];
            _machine.ReadTakes =
                (random.Next(2) * random.Next(90) * Duration.Millisecond, random.Next(2) * 90 * Duration.Microsecond);
            _source.Refresh();
            _machine.Pass(random.Next(1, 1900) * Duration.Millisecond);

            Assert.That(_source.Read(out var now), Is.EqualTo(ClockFault.None));
            Assert.That(_machine.TrueTime, Is.InRange(now.Earliest, now.Latest));
        }
    }

    [Test]
    public void An_interval_widens_by_twice_the_drift_until_its_sample_is_stale()
    {
        _machine.Pass(Duration.Second);
        _source.Read(out var now);
        Assert.That(now.Width, Is.EqualTo(600 * Duration.Microsecond).Within(100));

        _machine.Pass(SampledSource.LongestAge);
        Assert.That(Fault, Is.EqualTo(ClockFault.Stale));
        Assert.That(Sample(1), Is.EqualTo(ClockFault.None));
    }

    [Test]
    public void A_suspend_voids_the_sample_at_once()
    {
        _machine.Suspend(Duration.Millisecond);

        Assert.That(Fault, Is.EqualTo(ClockFault.Jumped));
        Assert.That(_source.Details, Does.Contain("suspended"));
        Assert.That(Sample(20), Is.EqualTo(ClockFault.None));
    }

    [TestCase(100 * Duration.Microsecond)]
    [TestCase(49 * Duration.Millisecond)]
    public void A_clock_that_stands_still_is_frozen_however_wide_its_bound(long bound)
    {
        _machine.Bound = bound;
        _machine.IsFrozen = true;
        Assert.That(Sample(1), Is.EqualTo(ClockFault.Frozen));
        Assert.That(Sample(100), Is.EqualTo(ClockFault.Frozen));

        _machine.IsFrozen = false;
        Assert.That(Sample(20), Is.EqualTo(ClockFault.None));
    }

    [TestCase(-Duration.Second, "-1 s")]
    [TestCase(Duration.Millisecond, "1 ms")]
    public void A_clock_that_steps_is_not_served_for_a_second(long step, string shown)
    {
        _machine.Error = step;

        Assert.That(Sample(16), Is.EqualTo(ClockFault.Jumped));
        Assert.That(_source.Details, Does.Contain($"moved by {shown}"));
        Assert.That(Sample(1), Is.EqualTo(ClockFault.None));
    }

    [Test]
    public void A_rate_beyond_the_drift_bound_is_caught_though_each_sample_overlaps_the_last()
    {
        _machine.Drift = 600;

        Assert.That(Sample(1), Is.EqualTo(ClockFault.None));
        Assert.That(Sample(10), Is.EqualTo(ClockFault.Jumped));
    }

    [Test]
    public void A_wide_or_unfit_source_gives_its_reason_and_comes_back()
    {
        _machine.Bound = Duration.Second;
        Assert.That(Sample(1), Is.EqualTo(ClockFault.TooWide));
        Assert.That(_source.Details, Does.StartWith("the interval is 2 s wide, and max_width is 100 ms"));

        _machine.Failure = new ClockFaultException(ClockFault.Unsynchronized, "no reference");
        Assert.That((Sample(1), _source.Details), Is.EqualTo((ClockFault.Unsynchronized, "no reference")));

        (_machine.Bound, _machine.Failure) = (Duration.Millisecond, null);
        Assert.That(Sample(1), Is.EqualTo(ClockFault.None));
    }

    private ClockFault Sample(int times)
    {
        for (var count = 0; count < times; count++)
        {
            _machine.Pass(Period);
            _source.Refresh();
        }

        return Fault;
    }

    /// <summary>A machine whose oscillator drifts, with a source that errs as it is told to.</summary>
    private sealed class Machine : IProbe, ILocalTime
    {
        private long _shown;

        public long TrueTime { get; private set; } = Samples.Time("2027-03-10");

        public long Nanoseconds { get; private set; }

        public long SleptAtLeast { get; private set; }

        public long SleptAtMost => SleptAtLeast;

        public long Period => SampledSourceTests.Period;

        public int Drift { get; set; }

        public long Error { get; set; }

        public long Bound { get; set; } = 100 * Duration.Microsecond;

        public bool IsFrozen { get; set; }

        public (long Before, long After) ReadTakes { get; set; }

        public ClockFaultException? Failure { get; set; }

        public void Pass(long time)
        {
            TrueTime += time;
            Nanoseconds += time + (time * Drift / 1_000_000);
        }

        public void Suspend(long time)
        {
            TrueTime += time;
            SleptAtLeast += time;
        }

        public Sample Take()
        {
            var before = Nanoseconds;
            Pass(ReadTakes.Before);
            _shown = IsFrozen ? _shown : TrueTime + Error;
            Pass(ReadTakes.After);
            return Failure is null ? new Sample(new ClockReading(before, _shown, Nanoseconds), Bound, "well") : throw Failure;
        }

        public void Dispose()
        {
        }
    }
}
