using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cluster;

/// <summary>Nodes that pretend to be later programs. Tests/Deploy/Releases/upgrade tries the real first release.</summary>
internal sealed class UpgradeTests : ClusterTest
{
    [Test]
    public async Task A_cluster_is_upgraded_node_by_node_and_uses_a_version_once_all_speak_it()
    {
        using var cluster = new LocalCluster(Etcd);
        await cluster.StartAsync("a", Speaking(2, 2));
        await cluster.StartAsync("b", Speaking(2, 2));
        var count = 0;

        foreach (var (name, lowest, highest, agreed) in new[] { ("a", 2, 3, 2), ("b", 2, 3, 3), ("a", 3, 4, 3), ("b", 3, 4, 4) })
        {
            await cluster.StopAsync(name);
            await cluster.StartAsync(name, Speaking(lowest, highest));
            await UntilSharedAsync(cluster, "a", "b");

            await CountToAsync(++count, cluster, name);
            await LocalCluster.UntilAsync($"version {agreed}", async () =>
                (await cluster.StatusOfAsync("a")).Member!.PeerVersion == agreed
                && (await cluster.StatusOfAsync("b")).Member!.PeerVersion == agreed);
        }
    }

    [Test]
    public async Task A_node_must_share_a_version_with_every_member()
    {
        using var cluster = new LocalCluster(Etcd);
        await cluster.StartAsync("a", Speaking(2, 3));
        await cluster.StartAsync("b", Speaking(2, 2));

        Assert.That(RefusalOf(cluster.StartAsync("c", Speaking(3, 4))), Is.EqualTo(
            "cannot join a cluster with node b, as it speaks version 2 of the protocol between nodes, "
            + "and this node versions 3 to 4: stop every node, and then start them all with the same program"));

        await cluster.StopAsync("b");
        await cluster.StartAsync("c", Speaking(3, 4));
        Assert.That(RefusalOf(cluster.StartAsync("b", Speaking(2, 2))), Does.Contain("node c, as it speaks versions 3 to 4"));
    }

    [Test]
    public async Task The_guard_against_the_first_release_is_no_member_and_goes_with_its_node()
    {
        using var cluster = new LocalCluster(Etcd);
        using var etcd = KeysOf(cluster);
        await cluster.StartAsync("a");

        Assert.That((await etcd.ListAsync(default))["live/members/a/guard"]?.Value, Does.Contain("a newer K2Fast"));
        Assert.That(MapOf(cluster["a"]).Members.Select(member => member.Name), Is.EqualTo(["a"]));

        await cluster.StopAsync("a");
        Assert.That((await etcd.ListAsync(default))["live/members/a/guard"], Is.Null);
    }

    private static Func<NodeSettings, NodeSettings> Speaking(int lowest, int highest) =>
        settings => settings with { PeerVersions = PeerVersions.Between(lowest, highest) };
}
