using K2Fast.Clock;
using K2Fast.Protocol;
using static K2Fast.Tests.Clock.Samples;

namespace K2Fast.Tests.Clock;

/// <summary>The system clock stands in for the device here. <c>Tests/ptp-guest</c> reads real ones.</summary>
internal sealed class BoundFileTests
{
    private SourceSettings _settings;

    private string BoundFile => _settings.PtpBoundFile!;

    [SetUp]
    public void MakeFile() =>
        _settings = new SourceSettings { PtpDevice = null, PtpBoundFile = Path.GetTempFileName(), UtcOffset = 37 };

    [TearDown]
    public void RemoveFile() => File.Delete(BoundFile);

    [TestCase(DeviceTimescale.Utc, 0)]
    [TestCase(DeviceTimescale.Tai, -37)]
    public void The_bound_comes_from_the_file_and_the_time_from_the_clock(DeviceTimescale timescale, int seconds)
    {
        File.WriteAllText(BoundFile, "23000\n");
        using var probe = (_settings with { PtpTimescale = timescale }).CreateProbe(new KernelClocks());

        var before = OracleWatch.WallClock;
        var sample = probe.Take();

        Assert.That(sample.Reading.Time - (seconds * Duration.Second), Is.InRange(before, OracleWatch.WallClock));
        Assert.That(sample.Bound, Is.EqualTo(23_000));
    }

    [Test]
    public void Anything_but_a_positive_number_is_no_bound()
    {
        using var probe = _settings.CreateProbe(new KernelClocks());
        foreach (var text in new[] { "", "0", "-5", "1e3", "12 us", "5\0", "99999999999999999999", new string('1', 5000) })
        {
            File.WriteAllText(BoundFile, text);
            Assert.That(FaultOf(probe.Take), Is.EqualTo(ClockFault.Unreadable), text);
        }
    }

    [TestCase("", "as a PTP clock: Invalid argument")]
    [TestCase(".missing", "there is no such file")]
    public void A_device_that_is_missing_or_no_clock_is_named(string suffix, string cause)
    {
        using var device = new PtpDevice(new KernelClocks(), BoundFile + suffix);

        Assert.That(
            () => device.Read(), Throws.TypeOf<ClockFaultException>().With.Message.Contain(BoundFile).And.Message.EndWith(cause));
    }
}
