using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using K2Fast.Peers;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;
using static K2Fast.Tests.Peers.TestPeer;

namespace K2Fast.Tests.Peers;

internal sealed class PeerLinkTests
{
    private const int MiB = 1024 * 1024;

    private static readonly ushort Near = CoreId.Of(1, 0), Far = CoreId.Of(2, 0);

    [Test]
    public void Every_core_reaches_every_other_in_order_with_messages_of_any_size([Values] bool hasTls)
    {
        using var certificates = new TestCertificates();
        var loops = TestLoops.Quiet with { Tls = hasTls ? certificates.Credentials : null };
        using TestPeer near = new(Settings(1), loops with { Loops = 2 }), far = new(Settings(2), loops with { Loops = 3 });
        near.Meet(far.Member);
        var random = new Random(1);
        int[] sizes = [Mailbox.LongestMessage, .. Enumerable.Range(0, 300).Select(_ => random.Next(1, 2 << random.Next(16)))];
        var sent = sizes.Select(size => (Core: random.Next(3), Message: new byte[size])).ToList();

        foreach (var (core, message) in sent)
        {
            random.NextBytes(message);
            near.Send(Far + core, message, from: message[0] % 2);
        }

        Assert.That(ByPair(sent.Select(_ => far.Receive())), Is.EqualTo(ByPair(sent)));

        static List<(int, ulong)> ByPair(IEnumerable<(int Core, byte[] Message)> all) =>
            [.. all.OrderBy(each => (each.Core, each.Message[0] % 2)).Select(each => (each.Core, Keys.Hash(each.Message)))];
    }

    [Test]
    public void Its_own_cores_are_reached_with_no_link_and_cores_that_do_not_exist_are_not()
    {
        using TestPeer near = new(Settings(1), TestLoops.Quiet with { Loops = 2 }), far = new(Settings(2));
        near.Meet(far.Member);

        foreach (var nobody in new[] { Near + 2, Far + 1, CoreId.Of(3, 0), CoreId.None })
            near.Send(nobody, [0]);
        near.Send(Near + 1, [1]);
        near.Send(Far, [2]);

        Assert.That(near.Receive(), Is.EqualTo((1, new byte[] { 1 })));
        Assert.That(far.Receive(), Is.EqualTo((0, new byte[] { 2 })));
    }

    [Test]
    public void What_is_sent_while_attempts_to_dial_fail_arrives_once_one_succeeds()
    {
        using TestPeer near = new(Settings(1) with { Timeout = 300 * Duration.Millisecond });
        using TestPeer far = new(Settings(2), isAccepting: false);
        near.Meet(far.Member);
        near.Send(Far, [1]);
        Assert.That(near.AwaitFailure(), Is.EqualTo("it does not answer"));

        far.Accept();

        Assert.That(far.Receive().Message, Is.EqualTo(new byte[] { 1 }));
    }

    [Test]
    public void A_node_that_restarts_is_dialled_again_by_its_name()
    {
        using var near = new TestPeer(Settings(1));
        int port;
        using (var far = new TestPeer(Settings(2)))
        {
            near.Meet(far.Member with { Address = $"localhost:{port = far.Address.Port}" });
            near.Await(network => network.Links[0].IsUp);
        }

        near.Await(network => network.Links[0].Failure == "connection refused");
        near.Send(Far, [1]);
        using var restarted = new TestPeer(Settings(2), port: port);

        Assert.That(restarted.Receive().Message, Is.EqualTo(new byte[] { 1 }));
    }

    [Test]
    public void A_link_follows_a_node_to_a_new_address_and_ends_when_the_node_leaves()
    {
        using TestPeer near = new(Settings(1)), before = new(Settings(2)), after = new(Settings(2));
        near.Meet(before.Member);
        near.Await(network => network.Links[0].IsUp);

        near.Meet(after.Member);
        near.Send(Far, [1]);
        Assert.That(after.Receive().Message, Is.EqualTo(new byte[] { 1 }));

        near.Meet();
        Assert.That(near.Get(network => network.Links), Is.Empty);
    }

    [Test]
    public void A_connection_that_swallows_messages_is_replaced()
    {
        using var near = new TestPeer(Settings(1) with { Timeout = 300 * Duration.Millisecond });
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        var address = (IPEndPoint)listener.LocalEndpoint;
        near.Meet(new Member(2, "hole", 0, address.ToString(), 1));
        using var hole = listener.AcceptSocket();
        hole.Send(FrameSocket.Framed(Receipt));
        listener.Stop();

        using var far = new TestPeer(Settings(2), port: address.Port);

        Assert.That(SendOneMore, Is.Not.Null.After(30_000, 1));

        object? SendOneMore()
        {
            near.Send(Far, [1]);
            return far.TryReceive(TimeSpan.FromMilliseconds(20));
        }
    }

    [Test]
    public void A_node_that_takes_nothing_congests_its_link_up_to_a_bound_and_then_gets_what_was_kept()
    {
        using TestPeer near = new(Settings(1) with { QueuedBytes = 8 * MiB }), far = new(Settings(2), isAccepting: false);
        near.Meet(far.Member);
        Assert.That(near.Get(network => network.IsCongested(Far)), Is.False);

        for (byte number = 0; number < 40; number++)
            near.Send(Far, [number, .. new byte[MiB]]);

        Assert.That(near.Get(network => (network.IsCongested(Far), network.IsCongested(Near))), Is.EqualTo((true, false)));
        Assert.That(near.Get(network => network.SentTo(0).Dropped), Is.EqualTo(32));
        Assert.That(near.BytesHeld, Is.LessThan(20 * MiB));

        far.Accept();
        Assert.That(Enumerable.Range(0, 8).Select(_ => far.Receive().Message[0]).ToList(), Is.EqualTo(Enumerable.Range(0, 8)));
        Assert.That(near.Get(network => network.IsCongested(Far)), Is.False);
    }

    [Test]
    public void Little_is_kept_for_a_node_that_cannot_be_reached()
    {
        using TestPeer near = new(Settings(1) with { Timeout = 100 * Duration.Millisecond });
        using TestPeer far = new(Settings(2), isAccepting: false);
        near.Meet(far.Member);
        near.AwaitFailure();

        for (var sent = 0; sent < 200; sent++)
            near.Send(Far, new byte[MiB / 16]);

        Assert.That(near.BytesHeld, Is.LessThan(MiB));
    }

    [Test]
    public void A_congested_link_drops_messages_before_it_uses_up_the_nodes_memory()
    {
        using TestPeer near = new(Settings(1)), far = new(Settings(2), isAccepting: false);
        near.Budget.Limit = 24 * MiB;
        near.Meet(far.Member);

        for (var sent = 0; sent < 40; sent++)
            near.Send(Far, new byte[MiB]);

        Assert.That(near.Budget.Buffers.IsCrowded, Is.False);
    }

    [Test]
    public void Messages_for_a_node_that_stays_away_are_dropped_in_time()
    {
        using TestPeer near = new(Settings(1) with { QueueTimeout = 50 * Duration.Millisecond });
        using TestPeer far = new(Settings(2), isAccepting: false);
        near.Meet(far.Member);

        near.Send(Far, new byte[5 * MiB]);

        near.Await(network => network.SentTo(0).Dropped == 1 && !network.IsCongested(Far));
    }

    [Test]
    public void A_node_is_out_of_reach_once_a_dial_has_failed()
    {
        using TestPeer near = new(Settings(1));
        using (TestPeer far = new(Settings(2)))
        {
            near.Meet(far.Member);
            Assert.That(near.Get(network => network.CanReach(Far)));
        }

        near.Await(network => !network.CanReach(Far));
        Assert.That(near.Get(network => network.CanReach(Near)));
    }

    [Test]
    public void Only_traffic_to_another_region_is_held_and_each_regions_is_counted()
    {
        using TestPeer near = new(Settings(1) with { SimulatedRtt = 60 * Duration.Minute });
        using TestPeer far = new(Settings(2, region: 1)), neighbour = new(Settings(3));
        near.Meet(far.Member, neighbour.Member);
        near.Await(network => network.Links.All(link => link.IsUp));

        near.Send(Far, new byte[100]);
        near.Send(Far, new byte[100]);
        near.Send(CoreId.Of(3, 0), new byte[10]);

        Assert.That(neighbour.Receive().Message, Has.Length.EqualTo(10));
        Assert.That(far.TryReceive(TimeSpan.FromMilliseconds(50)), Is.Null);
        Assert.That(near.Get(network => network.SentTo(0)), Is.EqualTo(new PeerTraffic(1, 15, 0)));
        Assert.That(near.Get(network => network.SentTo(1)), Is.EqualTo(new PeerTraffic(2, 210, 0)));
    }

    [Test]
    public void A_trip_to_another_region_and_back_takes_the_simulated_time_with_nothing_else_to_wake_the_loops()
    {
        using TestPeer near = new(Settings(1) with { SimulatedRtt = 60 * Duration.Millisecond });
        using TestPeer far = new(Settings(2, region: 1) with { SimulatedRtt = 60 * Duration.Millisecond });
        near.Meet(far.Member);
        far.Meet(near.Member);
        far.OnMessage = (network, message) => message.CopyTo(network.Send(Near, message.Length));

        for (var trip = 0; trip < 3; trip++)
        {
            var watch = Stopwatch.StartNew();
            near.Send(Far, [1]);
            near.Receive();
            Assert.That(watch.Elapsed.TotalMilliseconds, Is.AtLeast(60));
        }
    }

    [TestCase(0)]
    [TestCase(100 * Duration.Microsecond)]
    public void Messages_cost_no_managed_memory(long rtt)
    {
        const int Trips = 2_000;
        using TestPeer near = new(Settings(1) with { SimulatedRtt = rtt }), far = new(Settings(2, 1) with { SimulatedRtt = rtt });
        using var done = new ManualResetEventSlim();
        long[] nearBytes = new long[Trips], farBytes = new long[Trips];
        near.Meet(far.Member);
        far.Meet(near.Member);
        near.OnMessage = (network, message) => Bounce(network, message, Far, nearBytes);
        far.OnMessage = (network, message) => Bounce(network, message, Near, farBytes);

        near.Send(Far, BitConverter.GetBytes(0));

        Assert.That(done.Wait(FrameSocket.Timeout * 4), Is.True);
        Assert.That((nearBytes[^1] - nearBytes[Trips / 2], farBytes[^1] - farBytes[Trips / 2]), Is.EqualTo((0L, 0L)));

        void Bounce(PeerNetwork network, ReadOnlySpan<byte> message, int to, long[] allocated)
        {
            var hops = BitConverter.ToInt32(message);
            allocated[hops / 2] = GC.GetAllocatedBytesForCurrentThread();
            if (hops + 1 < 2 * Trips)
                BitConverter.TryWriteBytes(network.Send(to, sizeof(int)), hops + 1);
            else
                done.Set();
        }
    }
}
