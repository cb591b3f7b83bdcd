using System.Security.Cryptography;
using K2Fast.Peers;
using K2Fast.Protocol;
using K2Fast.Tests.Runtime;
using static K2Fast.Tests.Peers.TestPeer;

namespace K2Fast.Tests.Peers;

/// <summary>Links between programs that speak different ranges of the protocol between nodes.</summary>
internal sealed class PeerVersionTests
{
    private static readonly ushort Near = CoreId.Of(1, 0), Far = CoreId.Of(2, 0), Third = CoreId.Of(3, 0);

    [TestCase(2, 2, 2, 2, 2)]
    [TestCase(2, 2, 2, 3, 2)]
    [TestCase(2, 3, 3, 4, 3)]
    [TestCase(2, 5, 3, 4, 4)]
    public void Both_ends_use_the_highest_version_that_they_share(int low, int high, int farLow, int farHigh, int agreed)
    {
        using TestPeer near = new(Speaking(1, low, high)), far = new(Speaking(2, farLow, farHigh));
        near.Meet(far.Member);
        far.Meet(near.Member);
        near.Await(network => network.Links[0].IsUp);
        far.Await(network => network.Links[0].IsUp);

        near.Send(Far, [1]);

        Assert.That(far.Receive().Message, Is.EqualTo(new byte[] { 1 }));
        Assert.That(near.Get(network => network.VersionWith(Far)), Is.EqualTo(agreed));
        Assert.That(far.Get(network => network.VersionWith(Near)), Is.EqualTo(agreed));
    }

    [TestCase(2, 2, 3, 4, "versions 3 to 4")]
    [TestCase(3, 4, 2, 2, "version 2")]
    public void With_no_version_in_common_the_caller_is_told_what_to_do(int low, int high, int farLow, int farHigh, string spoken)
    {
        using TestPeer near = new(Speaking(1, low, high)), far = new(Speaking(2, farLow, farHigh));

        near.Meet(far.Member);

        Assert.That(near.AwaitFailure(), Is.EqualTo(
            $"it says: this node speaks only {spoken} of the protocol between nodes: {PeerVersions.Remedy}"));
    }

    [Test]
    public void The_first_releases_hello_is_refused_for_its_version()
    {
        using var far = new TestPeer(Settings(2));
        using var caller = new FrameSocket(far.Address);

        // The magic, version 1, core 0 of node 1, node 2, the caller's number, and the proof.
        caller.Send([.. "K2FP"u8, 1, 0, 0, 1, 2, 0, .. new byte[8], .. SHA256.HashData("the secret"u8)]);

        Assert.That(caller.ReceiveRefusal(), Does.StartWith("invalid: this node speaks only version 2 "));
    }

    [Test]
    public void The_clusters_version_is_that_of_its_oldest_member_and_the_lowest_until_all_have_answered()
    {
        using TestPeer near = new(Speaking(1, 2, 4)), far = new(Speaking(2, 2, 4));
        using var third = new TestPeer(Speaking(3, 2, 3), isAccepting: false);
        Assert.That(near.Get(network => network.ClusterVersion), Is.EqualTo(4), "a node alone");

        near.Meet(far.Member, third.Member);
        near.Await(network => network.VersionWith(Far) == 4);
        Assert.That(near.Get(network => (network.VersionWith(Near), network.VersionWith(Third))), Is.EqualTo((4, 2)));
        Assert.That(near.Get(network => network.ClusterVersion), Is.EqualTo(2));

        third.Accept();
        near.Await(network => network.ClusterVersion == 3);

        near.Meet(far.Member);
        Assert.That(near.Get(network => network.ClusterVersion), Is.EqualTo(4));
    }

    [TestCase(2, 4, 4, true)]
    [TestCase(2, 2, 2, false)]
    [TestCase(4, 4, 4, false)]
    public void What_waited_for_a_restarting_node_is_sent_only_if_it_still_speaks_that_version(
        int low, int high, int agreed, bool isSent)
    {
        using var near = new TestPeer(Speaking(1, 2, 4));
        int port;
        using (var before = new TestPeer(Speaking(2, 2, 3)))
        {
            port = before.Address.Port;
            near.Meet(before.Member);
            near.Await(network => network.VersionWith(Far) == 3);
        }

        near.AwaitFailure();
        near.Send(Far, [3]);
        using var after = new TestPeer(Speaking(2, low, high), port: port);
        near.Await(network => network.VersionWith(Far) == agreed);
        near.Send(Far, [9]);

        Assert.That(after.Receive().Message, Is.EqualTo(new[] { (byte)(isSent ? 3 : 9) }));
        Assert.That(near.Get(network => network.SentTo(0).Dropped), Is.EqualTo(isSent ? 0 : 1));
    }

    private static PeerSettings Speaking(int node, int lowest, int highest) =>
        Settings(node) with { Versions = PeerVersions.Between(lowest, highest) };
}
