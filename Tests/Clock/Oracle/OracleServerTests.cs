using System.Runtime.InteropServices;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Clock;

internal sealed class OracleServerTests
{
    [Test]
    public void Requests_sent_with_the_greeting_are_answered_in_order_with_the_time_after_they_were_sent()
    {
        using var oracle = new TestOracle(standIn: new WallSource());
        using var socket = new FrameSocket(oracle.EndPoint);

        var before = OracleWatch.WallClock;
        socket.SendRaw([.. FrameSocket.Framed(Bytes(OracleProtocol.Hello)), .. Requests(100)]);
        Assert.That(socket.Receive(), Has.Length.EqualTo(ReplyHeader.Bytes + OracleWelcome.Bytes));
        for (uint call = 1; call <= 100; call++)
        {
            var body = socket.Receive();
            var reply = MemoryMarshal.Read<TimeReply>(body);
            Assert.That((body.Length, reply.Call, reply.Fault), Is.EqualTo((TimeReply.Bytes, call, ClockFault.None)));
            Assert.That(reply.Earliest, Is.InRange(before, OracleWatch.WallClock));
            before = reply.Earliest;
        }
    }

    [Test]
    public void Answering_allocates_nothing()
    {
        using var oracle = new TestOracle();
        using var socket = Greet(oracle);

        // A change in the source's health is logged, which allocates. A starved sampler can cause one, but not in every round.
        var allocated = Enumerable.Range(0, 4).Select(_ =>
        {
            var before = oracle.AllocatedBytes;
            for (var batch = 0; batch < 50; batch++)
            {
                socket.SendRaw(Requests(20));
                for (var reply = 0; reply < 20; reply++)
                    socket.Receive();
            }

            return oracle.AllocatedBytes - before;
        });

        Assert.That(allocated.Min(), Is.Zero);
    }

    [Test]
    public async Task An_unfit_source_gives_its_reason_and_no_time()
    {
        using var oracle = new TestOracle(standIn: new WallSource { Fault = ClockFault.Frozen, Details = new string('é', 5000) });

        var health = await OracleWatch.AskAsync(oracle.Address);

        Assert.That((health.Fault, health.Interval), Is.EqualTo((ClockFault.Frozen, new TimeInterval(0, 0))));
        Assert.That(health.Details, Is.EqualTo(new string('é', (OracleProtocol.LongestReply - TimeReply.Bytes) / 2)));
    }

    [Test]
    public void A_wrong_greeting_is_told_what_this_port_is()
    {
        using var oracle = new TestOracle();
        (byte[] Greeting, string Refusal)[] cases =
        [
            (Bytes(Hello.To(0)), "invalid: this is a K2Fast time oracle, which holds no data: connect to a node instead"),
            (Bytes(OracleProtocol.Hello with { Version = 9 }), "invalid: this oracle speaks version 1, not 9"),
            ([1, 2, 3], "invalid: this is a K2Fast time oracle, and that was not its greeting"),
        ];
        foreach (var (greeting, refusal) in cases)
        {
            using var socket = new FrameSocket(oracle.EndPoint);
            socket.Send(greeting);
            Assert.That(socket.ReceiveRefusal(), Is.EqualTo(refusal));
        }
    }

    [TestCase(new byte[] { 1, 0, 0, 0 })]
    [TestCase(new byte[] { 0, 0, 0, 0, 1 })]
    [TestCase(new byte[] { 1, 0, 0, 0, 9 })]
    [TestCase(new byte[] { 1, 0, 0, 0, 1, 0 })]
    public void A_bad_request_ends_only_its_own_connection(byte[] request)
    {
        using var oracle = new TestOracle();
        using var good = Greet(oracle);
        using var bad = Greet(oracle);

        bad.Send(request);

        Assert.That(bad.ReceiveRefusal(), Does.StartWith("invalid: an oracle answers only"));
        Assert.That(good.Ask(Bytes(new OracleRequest(5, OracleRequestKind.Time))), Has.Length.EqualTo(TimeReply.Bytes));
    }

    [Test]
    public void Oracles_share_time_only_on_one_timescale_and_host_clocks_only_on_one_host()
    {
        var ptp = new OracleWelcome(1, TimeSourceKind.Ptp, Timescale.Atomic, Host: 1);
        var host = new OracleWelcome(1, TimeSourceKind.Host, Timescale.Host, Host: 1);

        Assert.That(ptp.SharesTimeWith(ptp with { Source = TimeSourceKind.Chrony, Host = 2 }), Is.True);
        Assert.That(host.SharesTimeWith(host), Is.True);
        Assert.That(host.SharesTimeWith(host with { Host = 2 }), Is.False);
        Assert.That(host.SharesTimeWith(ptp), Is.False);
    }

    private static byte[] Bytes<T>(T value) where T : unmanaged => MemoryMarshal.AsBytes([value]).ToArray();

    private static byte[] Requests(int count) =>
    [
        .. Enumerable.Range(1, count)
            .SelectMany(call => FrameSocket.Framed(Bytes(new OracleRequest((uint)call, OracleRequestKind.Time)))),
    ];

    private static FrameSocket Greet(TestOracle oracle)
    {
        var socket = new FrameSocket(oracle.EndPoint);
        socket.Ask(Bytes(OracleProtocol.Hello));
        return socket;
    }
}
