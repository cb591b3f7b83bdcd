using System.Buffers.Binary;
using K2Fast.Clock;
using K2Fast.Protocol;
using static K2Fast.Tests.Clock.Samples;

namespace K2Fast.Tests.Clock;

internal sealed class Ptp4lTests
{
    private const PtpTimeProperties Traceable = PtpTimeProperties.PtpTimescale | PtpTimeProperties.UtcOffsetValid;

    private static readonly long Noon = Time("2027-03-10 12:00:00");
    private static readonly SourceSettings Hardware = new();
    private static readonly SourceSettings Software = new() { PtpDevice = null };

    private static readonly PtpReport Healthy = new(
        Offset: -300, Ingress: Noon - (50 * Duration.Millisecond), HasGrandmaster: true, ClockClass: 6, Accuracy: 0x21,
        UtcOffset: 37, Traceable, PtpPortState.Following, LogSyncInterval: -4);

    [Test]
    public void The_bound_adds_the_offset_the_accuracy_the_asymmetry_and_the_drift_since_the_last_sync() =>
        Assert.That(Ptp4lProbe.Judge(Healthy, At(Noon), Hardware).Bound, Is.EqualTo(300 + 100 + 50_000 + 10_003));

    [Test]
    public void Each_gate_refuses_on_its_own()
    {
        (PtpReport Report, ClockFault Fault)[] cases =
        [
            (Healthy with { State = PtpPortState.Uncalibrated }, ClockFault.Unsynchronized),
            (Healthy with { State = PtpPortState.Leading }, ClockFault.Unsynchronized),
            (Healthy with { HasGrandmaster = false }, ClockFault.Unsynchronized),
            (Healthy with { Ingress = 0 }, ClockFault.Unsynchronized),
            (Healthy with { Ingress = Noon + AtomicTime.BehindTai }, ClockFault.Unsynchronized),
            (Healthy with { Ingress = Noon - (500 * Duration.Millisecond) }, ClockFault.None),
            (Healthy with { Ingress = Noon - (501 * Duration.Millisecond) }, ClockFault.Stale),
            (Healthy with { Offset = 100_001 }, ClockFault.Unsynchronized),
            (Healthy with { Offset = long.MinValue }, ClockFault.Unsynchronized),
            (Healthy with { ClockClass = 7 }, ClockFault.None),
            (Healthy with { ClockClass = 52 }, ClockFault.PoorReference),
            (Healthy with { Accuracy = 0x31 }, ClockFault.PoorReference),
            (Healthy with { Accuracy = 0xFE }, ClockFault.PoorReference),
            (Healthy with { Properties = PtpTimeProperties.UtcOffsetValid }, ClockFault.UnknownTimescale),
        ];
        foreach (var (report, fault) in cases)
            Assert.That(FaultOf(() => Ptp4lProbe.Judge(report, At(Noon), Hardware)), Is.EqualTo(fault), report.ToString());
    }

    [TestCase(37)]
    [TestCase(38)]
    public void A_hardware_clock_and_the_system_clock_give_the_same_time(short utcOffset)
    {
        var tai = Noon + (utcOffset * Duration.Second);
        var report = Healthy with { UtcOffset = utcOffset };
        var atomic = tai - AtomicTime.BehindTai;

        Assert.That(Ptp4lProbe.Judge(report with { Ingress = tai }, At(tai), Hardware).Reading.Time, Is.EqualTo(atomic));
        Assert.That(Ptp4lProbe.Judge(report, At(Noon), Software).Reading.Time, Is.EqualTo(atomic));
    }

    [TestCase("2027-06-30 23:59:54", true, ClockFault.None)]
    [TestCase("2027-06-30 23:59:59", true, ClockFault.UnknownTimescale)]
    [TestCase("2027-07-01 00:00:02", false, ClockFault.UnknownTimescale)]
    [TestCase("2027-07-01 00:00:06", false, ClockFault.None)]
    [TestCase("2027-03-31 23:59:59", true, ClockFault.UnknownTimescale)]
    [TestCase("2027-03-31 23:59:59", false, ClockFault.None)]
    public void Only_the_system_clock_keeps_clear_of_a_leap(string when, bool isAnnounced, ClockFault fault)
    {
        var report = Healthy with { Ingress = Time(when), Properties = Traceable | (isAnnounced ? PtpTimeProperties.Leap61 : 0) };

        Assert.That(FaultOf(() => Ptp4lProbe.Judge(report, At(Time(when)), Software)), Is.EqualTo(fault));
        Assert.That(FaultOf(() => Ptp4lProbe.Judge(report, At(Time(when)), Hardware)), Is.EqualTo(ClockFault.None));
    }

    [Test]
    public void The_system_clock_needs_a_valid_utc_offset() => Assert.That(
        FaultOf(() => Ptp4lProbe.Judge(Healthy with { Properties = PtpTimeProperties.PtpTimescale }, At(Noon), Software)),
        Is.EqualTo(ClockFault.UnknownTimescale));

    [Test]
    public void The_port_that_follows_is_found_among_several() =>
        Assert.That(PtpReport.Gather((set, port) => Reply(set, port)), Is.EqualTo(Healthy));

    [Test]
    public void Mangled_replies_give_a_fault_or_a_sound_sample()
    {
        var random = new Random(1588);
        var faults = new HashSet<ClockFault>();
        for (var round = 0; round < 10_000; round++)
        {
            faults.Add(FaultOf(() =>
            {
                var report = PtpReport.Gather((set, port) =>
                {
                    var reply = random.Next(3) == 0 ? Mangled(Reply(set, port), random) : Reply(set, port);
                    return PtpManagement.Answers(reply, sequence: 7) ? reply : [];
                });
                var sample = Ptp4lProbe.Judge(report, At(Noon), round % 2 == 0 ? Hardware : Software);
                Assert.That(sample.Bound, Is.InRange(Hardware.PtpAsymmetry, 11 * Duration.Second));
                return sample;
            }));
        }

        Assert.That(faults, Is.SupersetOf([ClockFault.None, ClockFault.Unreadable, ClockFault.Unsynchronized, ClockFault.Stale]));
    }

    /// <summary>As from a boundary clock whose second port of three follows.</summary>
    private static byte[] Reply(PtpDataSet set, ushort port)
    {
        var data = new byte[PtpManagement.BytesOf(set)];
        switch (set)
        {
            case PtpDataSet.Default:
                data[3] = 3;
                break;
            case PtpDataSet.TimeStatus:
                BinaryPrimitives.WriteInt64BigEndian(data, Healthy.Offset);
                BinaryPrimitives.WriteInt64BigEndian(data.AsSpan(8), Healthy.Ingress);
                data[41] = 1;
                break;
            case PtpDataSet.Parent:
                (data[19], data[20]) = (6, 0x21);
                break;
            case PtpDataSet.TimeProperties:
                (data[1], data[2]) = (37, 12);
                break;
            case PtpDataSet.Port:
                (data[10], data[22]) = ((byte)(port == 2 ? 9 : 6), 0xFC);
                break;
        }

        var header = PtpManagement.Get(set, domain: 0, port, sequence: 7);
        (header[46], header[51]) = (2, (byte)(2 + data.Length));
        return [.. header, .. data];
    }
}
