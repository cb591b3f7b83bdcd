using System.Text;
using K2Fast.Clock;
using K2Fast.Protocol;
using static K2Fast.Tests.Clock.Samples;

namespace K2Fast.Tests.Clock;

internal sealed class LeapSecondTests
{
    private static readonly long Leap = Time("2027-07-01");

    private string _path;

    [SetUp]
    public void MakeFile() => _path = Path.GetTempFileName();

    [TearDown]
    public void RemoveFile() => File.Delete(_path);

    [TestCase(38)]
    [TestCase(36)]
    public void Across_a_listed_leap_the_time_neither_steps_nor_leaves_tai(int newOffset)
    {
        File.WriteAllText(_path, List(expires: "2027-12-28", newOffset));
        var converter = new UtcConverter(null, _path);
        var step = (newOffset - 37) * Duration.Second;

        var served = 0;
        for (var atomic = Leap - Duration.Minute; atomic < Leap + Duration.Minute; atomic += Duration.Second / 4)
        {
            var utc = new ClockReading(atomic, atomic < Leap ? atomic : atomic - step, atomic);
            if (FaultOf(() => converter.ToAtomic(utc, isLeapAnnounced: atomic < Leap)) != ClockFault.None)
                continue;
            Assert.That(converter.ToAtomic(utc, isLeapAnnounced: false).Time, Is.EqualTo(atomic));
            served++;
        }

        Assert.That(served, Is.InRange(4 * 108, 4 * 112));
    }

    [Test]
    public void A_stated_offset_ends_at_an_announced_leap()
    {
        var converter = new UtcConverter(37, _path);

        Assert.That(
            converter.ToAtomic(At(Leap - Duration.Minute), isLeapAnnounced: true).Time, Is.EqualTo(Leap - Duration.Minute));
        Assert.That(Fault(converter, Leap - Duration.Second), Is.EqualTo(ClockFault.UnknownTimescale));
        Assert.That(Fault(converter, Time("2027-08-01")), Is.EqualTo(ClockFault.UnknownTimescale));
        Assert.That(Fault(converter, Time("2027-12-31 12:00"), isLeapAnnounced: true), Is.EqualTo(ClockFault.UnknownTimescale));
    }

    [Test]
    public void A_list_in_use_serves_past_its_expiry_until_a_leap_is_announced_and_then_a_new_one_takes_over()
    {
        File.WriteAllText(_path, List(expires: "2027-06-28"));
        var converter = new UtcConverter(null, _path);
        Assert.That(Fault(converter, Time("2027-06-01")), Is.EqualTo(ClockFault.None));
        Assert.That(Fault(converter, Time("2027-06-30 12:00"), isLeapAnnounced: true), Is.EqualTo(ClockFault.None));
        Assert.That(Fault(converter, Time("2027-07-02")), Is.EqualTo(ClockFault.UnknownTimescale));

        File.WriteAllText(_path, List(expires: "2027-12-28", newOffset: 38));

        Assert.That(
            converter.ToAtomic(At(Time("2027-07-03")), isLeapAnnounced: false).Time, Is.EqualTo(Time("2027-07-03 00:00:01")));
    }

    [Test]
    public void A_list_that_has_expired_already_is_refused()
    {
        File.WriteAllText(_path, List(expires: "2027-06-28"));

        Assert.That(
            () => new UtcConverter(null, _path).ToAtomic(At(Time("2027-08-01")), isLeapAnnounced: false),
            Throws.TypeOf<ClockFaultException>().With.Message.EndWith("expired on 2027-06-28: update tzdata, or set utc_offset"));
    }

    [Test]
    public void A_mangled_list_is_refused_or_in_order()
    {
        var random = new Random(1972);
        var whole = Encoding.UTF8.GetBytes(List(expires: "2027-12-28", newOffset: 38));
        var lists =
            Enumerable.Range(0, 5_000).Select(_ => LeapList.Parse(Encoding.UTF8.GetString(Mangled(whole, random)))).ToList();

        Assert.That(lists, Has.Some.Null.And.Some.Not.Null);
        Assert.That(lists.OfType<LeapList>().Select(list => list.Leaps.Select(leap => leap.At)), Has.All.Ordered);
    }

    [TestCase(0, 0)]
    [TestCase(1, 1)]
    [TestCase(37, 0)]
    [TestCase(38, 1)]
    public void The_host_counts_on_through_a_leap_whether_or_not_the_kernel_knows_tai(int kernelOffset, int aheadOfWall)
    {
        var tai = Leap + (kernelOffset * Duration.Second);

        Assert.That(tai + HostProbe.OffsetOfTai(tai, wall: Leap), Is.EqualTo(Leap + (aheadOfWall * Duration.Second)));
    }

    private static ClockFault Fault(UtcConverter converter, long utc, bool isLeapAnnounced = false) =>
        FaultOf(() => converter.ToAtomic(At(utc), isLeapAnnounced));

    private static string List(string expires, int? newOffset = null) =>
        $"#\ta comment\n#$\t3676924800\n#@\t{Since1900(Time(expires))}\n3644697600\t36\t# 1 Jul 2015\n3692217600      37\n"
        + (newOffset is null ? "" : $"{Since1900(Leap)}\t{newOffset}\n") + "#h\t1 2 3 4 5\n";

    private static long Since1900(long time) => (time - Time("1900-01-01")) / Duration.Second;
}
