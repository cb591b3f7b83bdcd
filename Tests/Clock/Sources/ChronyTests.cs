using System.Buffers.Binary;
using K2Fast.Clock;
using K2Fast.Protocol;
using static K2Fast.Tests.Clock.Samples;

namespace K2Fast.Tests.Clock;

internal sealed class ChronyTests
{
    private static readonly long Noon = Time("2027-03-10 12:00:00");

    // The figures are -1/512, 1/256 and 1/128 of a second.
    private static readonly ChronyTracking Healthy = new(
        0x0A00_0001, ChronyLeap.Normal, Noon - (10 * Duration.Second), Correction: -1_953_125, RootDelay: 3_906_250,
        RootDispersion: 7_812_500);

    [Test]
    public void A_tracking_report_is_read() => Assert.That(ChronyTracking.Parse(Reply()), Is.EqualTo(Healthy));

    [Test]
    public void The_bound_adds_the_correction_the_dispersion_half_the_delay_and_the_drift_since_the_measurement() =>
        Assert.That(Judge(Healthy).Bound, Is.EqualTo(1_953_125 + 7_812_500 + 1_953_125 + 2_000_010));

    [Test]
    public void Each_gate_refuses_on_its_own()
    {
        (ChronyTracking Tracking, ClockFault Fault)[] cases =
        [
            (Healthy with { Leap = ChronyLeap.Unsynchronized }, ClockFault.Unsynchronized),
            (Healthy with { ReferenceTime = 0 }, ClockFault.Unsynchronized),
            (Healthy with { ReferenceId = 0x7F7F_0101 }, ClockFault.PoorReference),
            (Healthy with { ReferenceTime = Noon - (29 * Duration.Second) }, ClockFault.Stale),
            (Healthy with { ReferenceTime = Noon + (5 * Duration.Second) }, ClockFault.Jumped),
            (Healthy with { Leap = ChronyLeap.Insert }, ClockFault.None),
        ];
        foreach (var (tracking, fault) in cases)
            Assert.That(FaultOf(() => Judge(tracking)), Is.EqualTo(fault), tracking.ToString());
    }

    [Test]
    public void A_late_reply_to_an_earlier_request_is_no_answer()
    {
        Assert.That(ChronyTracking.Answers(Reply(), sequence: 7), Is.True);
        Assert.That(ChronyTracking.Answers(Reply(), sequence: 8), Is.False);
    }

    [Test]
    public void Mangled_replies_give_a_fault_or_a_sound_sample()
    {
        var random = new Random(323);
        var faults = new HashSet<ClockFault>();
        for (var round = 0; round < 10_000; round++)
        {
            var reply = Mangled(Reply(), random);
            faults.Add(FaultOf(() =>
            {
                var sample = Judge(ChronyTracking.Parse(ChronyTracking.Answers(reply, sequence: 7) ? reply : []));
                Assert.That(sample.Bound, Is.InRange(1, Noon));
                return sample;
            }));
        }

        Assert.That(faults, Is.SupersetOf([ClockFault.None, ClockFault.Unreadable, ClockFault.Stale, ClockFault.Jumped]));
    }

    private static Sample Judge(ChronyTracking tracking) =>
        ChronyProbe.Judge(tracking, askedAt: Noon, At(Noon), maxAge: 20 * Duration.Second, new UtcConverter(37, listPath: ""));

    private static byte[] Reply()
    {
        var reply = new byte[ChronyTracking.DatagramBytes];
        (int At, int Word)[] words =
        [
            (0, 0x0602_0000), (4, 0x0021_0005), (16, 7), (28, 0x0A00_0001), (60, (int)(Healthy.ReferenceTime / Duration.Second)),
            (68, (-7 << 25) | (-0x80_0000 & 0x1FF_FFFF)), (92, (-6 << 25) | 0x80_0000), (96, (18 << 25) | 1),
        ];
        foreach (var (at, word) in words)
            BinaryPrimitives.WriteInt32BigEndian(reply.AsSpan(at), word);
        return reply;
    }
}
