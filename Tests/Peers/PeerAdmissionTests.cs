using System.Runtime.InteropServices;
using System.Security.Cryptography;
using System.Text;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;
using static K2Fast.Tests.Peers.TestPeer;

namespace K2Fast.Tests.Peers;

/// <summary>Who may put a message into a node's engine.</summary>
internal sealed class PeerAdmissionTests
{
    private const string NoNode = "the caller is no node of this cluster: ";

    private static readonly ushort Far = CoreId.Of(2, 0);

    [TestCase("a guess", 2, 2, "denied: " + NoNode + "it does not know the cluster's secret")]
    [TestCase(null, 2, 2, "denied: " + NoNode + "it does not know the cluster's secret")]
    [TestCase(
        "the secret", 1, 2,
        "invalid: this node speaks only version 2 of the protocol between nodes: "
        + "stop every node, and then start them all with the same program")]
    [TestCase("the secret", 2, 7, "invalid: this is node 2, not node 7")]
    public void A_bad_hello_is_refused_with_the_messages_behind_it(string? secret, int version, int to, string refusal)
    {
        using var far = new TestPeer(Settings(2));
        using var caller = new FrameSocket(far.Address);

        caller.SendRaw([.. FrameSocket.Framed(Hello(secret, version, to)), .. FrameSocket.Framed([0, 66])]);

        Assert.That(caller.ReceiveRefusal(), Is.EqualTo(refusal));
        AssertNothingWasDelivered(far);
    }

    [Test]
    public void A_hello_that_is_cut_short_anywhere_is_refused()
    {
        using var far = new TestPeer(Settings(2));
        var hello = Hello();

        for (var length = sizeof(uint); length < hello.Length; length++)
        {
            using var caller = new FrameSocket(far.Address);
            caller.Send(hello.AsSpan(0, length));
            Assert.That(caller.ReceiveRefusal(), Does.Match("^(invalid|denied): "));
        }
    }

    [Test]
    public void A_client_cannot_turn_into_a_peer_even_with_the_secret()
    {
        using var far = new TestPeer(Settings(2));
        using var client = new FrameSocket(far.Address);
        client.Ask([0, 66]);

        Assert.That(client.Ask(Hello()), Is.EqualTo(Hello()), "it is handled as any other frame of a client");
        client.Ask([0, 66]);
        AssertNothingWasDelivered(far);
    }

    [Test]
    public void A_node_that_stands_alone_has_no_peers()
    {
        using var node = new TestNode();
        using var caller = new FrameSocket(node.EndPoint);

        caller.SendRaw([.. FrameSocket.Framed(Hello(secret: "", to: 0)), .. FrameSocket.Framed([0, 66])]);

        Assert.That(caller.ReceiveRefusal(), Does.Match("^(invalid|denied): "));
    }

    [Test]
    public void With_tls_the_secret_is_worth_nothing_without_a_nodes_certificate()
    {
        using TestCertificates own = new(), stranger = new();
        using var far = new TestPeer(Settings(2), TestLoops.Quiet with { Tls = own.Credentials });
        own.Expire();

        Assert.That(Refusal(showing: null), Is.EqualTo($"denied: {NoNode}it showed no certificate"));
        Assert.That(Refusal(stranger), Is.EqualTo($"denied: {NoNode}its certificate is not signed by the authority in ca.pem"));
        Assert.That(Refusal(own), Is.EqualTo($"denied: {NoNode}its certificate has expired, or is not valid yet"));
        AssertNothingWasDelivered(far);

        string Refusal(TestCertificates? showing)
        {
            using var caller = new FrameSocket(far.Address, own.ForClient(showing));
            caller.SendRaw([.. FrameSocket.Framed(Hello()), .. FrameSocket.Framed([0, 66])]);
            return caller.ReceiveRefusal();
        }
    }

    [Test]
    public void A_node_says_why_it_cannot_link_to_another()
    {
        using TestCertificates own = new(), stranger = new();
        var current = own.Credentials;
        own.Expire();

        Assert.That(Failure(current, stranger.Trusting(own)), Does.StartWith("its certificate is not signed by the authority"));
        Assert.That(Failure(current, own.Credentials), Is.EqualTo("its certificate has expired, or is not valid yet"));
        Assert.That(Failure(stranger.Trusting(own), current), Does.StartWith($"it says: {NoNode}its certificate is not signed"));
        Assert.That(Failure(current, null), Is.EqualTo("it does not speak TLS"));
        Assert.That(Failure(null, current), Does.StartWith("it says: this port speaks only TLS"));
        Assert.That(Failure(current, current, secret: [1]), Does.EndWith("it does not know the cluster's secret"));

        static string Failure(TlsCredentials? caller, TlsCredentials? called, byte[]? secret = null)
        {
            var settings = secret is null ? Settings(1) : Settings(1) with { Secret = secret };
            using TestPeer near = new(settings, TestLoops.Quiet with { Tls = caller });
            using TestPeer far = new(Settings(2), TestLoops.Quiet with { Tls = called });
            near.Meet(far.Member);
            near.Send(Far, [66]);
            var failure = near.AwaitFailure();
            AssertNothingWasDelivered(far);
            return failure;
        }
    }

    [Test]
    public void A_peer_gets_in_when_clients_have_reached_their_limit_and_does_not_count_towards_it([Values] bool hasTls)
    {
        using var certificates = new TestCertificates();
        var loops = TestLoops.Quiet with { Loops = 2, Connections = 1, Tls = hasTls ? certificates.Credentials : null };
        using TestPeer early = new(Settings(3), loops), late = new(Settings(1), loops), far = new(Settings(2), loops);
        early.Meet(far.Member);
        early.Send(Far, [1], from: 0);
        early.Send(Far, [1], from: 1);
        Assert.That(new[] { far.Receive().Message, far.Receive().Message }, Is.All.EqualTo(new byte[] { 1 }));

        using var client = new FrameSocket(far.Address, hasTls ? certificates.ForClient() : null);
        Assert.That(client.Ask([2]), Is.EqualTo(new byte[] { 2 }));
        var crowd = Enumerable.Range(0, 2 * Acceptor.Refusals).Select(_ => new FrameSocket(far.Address)).ToList();

        late.Meet(far.Member);
        late.Send(Far, [3]);
        Assert.That(far.Receive().Message, Is.EqualTo(new byte[] { 3 }));
        crowd.ForEach(silent => silent.Dispose());
    }

    [Test]
    public void A_peers_frames_have_a_limit_too()
    {
        using var far = new TestPeer(Settings(2));
        using var caller = new FrameSocket(far.Address);
        caller.Ask(Hello());

        caller.SendRaw(BitConverter.GetBytes(Mailbox.LongestMessage + 2));

        Assert.That(caller.ReceiveRefusal(), Is.EqualTo("too_large: a frame has 8454146 bytes, and the limit is 8454145"));
    }

    [Test]
    public void A_callers_new_link_ends_its_old_one()
    {
        using var far = new TestPeer(Settings(2));
        using FrameSocket old = new(far.Address), fresh = new(far.Address);
        old.Ask(Hello());

        fresh.Ask(Hello());

        Assert.That(old.HasEnded(), Is.True);
    }

    [Test]
    public void Even_a_part_of_a_message_earns_a_receipt()
    {
        using var far = new TestPeer(Settings(2) with { Timeout = 60 * Duration.Millisecond });
        using var caller = new FrameSocket(far.Address);
        caller.Ask(Hello());

        caller.SendRaw([.. BitConverter.GetBytes(1000), 0, 1, 2]);

        Assert.That(caller.Receive(), Is.EqualTo(Receipt));
    }

    private static byte[] Hello(string? secret = "the secret", int version = 2, int to = 2) =>
    [
        .. MemoryMarshal.AsBytes(
            [new PeerHello(PeerHello.K2FastPeer, PeerVersions.Between(version, version), CoreId.Of(1, 0), (ushort)to, 5)]),
        .. secret is null ? [] : SHA256.HashData(Encoding.UTF8.GetBytes(secret)),
    ];

    /// <summary>A message of its own would come after any that had been let in.</summary>
    private static void AssertNothingWasDelivered(TestPeer far)
    {
        far.Send(Far, [1]);
        Assert.That(far.Receive().Message, Is.EqualTo(new byte[] { 1 }));
    }
}
