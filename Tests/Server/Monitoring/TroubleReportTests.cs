using K2Fast.Protocol;
using K2Fast.Server;

namespace K2Fast.Tests.Server;

internal sealed class TroubleReportTests
{
    private static readonly NodeStatus Well = new("1", "", 0, MemoryUsed: 0, MemoryLimit: 1024, null, [], []);

    [Test]
    public void What_several_nodes_or_shards_have_in_common_is_told_once_with_its_earliest_date()
    {
        NodeReport[] nodes =
        [
            Node("a", Entry("etcd_unavailable", "", "no etcd", 20), Entry("node_down", "c", "c is down", 5)),
            Node(
                "b", Entry("etcd_unavailable", "", "no etcd", 10), Entry("node_down", "c", "c is down", 6),
                Entry("peer_unreachable", "c", "cannot reach c", 4), Entry("disk_full", "shard 0", "shard 0 is short", 31),
                Entry("disk_full", "shard 2", "shard 2 is short", 30), Entry("of_a_later_version", "", "something new", 40)),
            new("c", "east", "c:1", 1, null, "down"),
        ];

        Assert.That(TroubleReport.Of(nodes), Is.EqualTo(
        [
            "c is down. Since 1970-01-01 00:00:05 UTC. What to do: mend it.",
            "a, b: no etcd. Since 1970-01-01 00:00:10 UTC. What to do: mend it.",
            "b: shard 0 is short; likewise shard 2. Since 1970-01-01 00:00:30 UTC. What to do: mend it.",
            "b: something new. Since 1970-01-01 00:00:40 UTC. What to do: mend it.",
        ]));
    }

    [Test]
    public void A_member_that_does_not_answer_is_a_trouble_before_any_node_takes_it_for_dead()
    {
        NodeReport[] nodes =
            [Node("a", Entry("peer_unreachable", "b", "no link", 7)), new("b", "east", "b:1", 1, null, "refused")];

        Assert.That(TroubleReport.Of(nodes).Single(), Does.Match("^node b gave no status: refused. Since .* 00:00:07"));
    }

    [Test]
    public void A_node_that_answers_is_not_down_whatever_another_last_heard_from_etcd() =>
        Assert.That(TroubleReport.Of([Node("a", Entry("node_down", "b", "b is down", 1)), Node("b")]), Is.Empty);

    [Test]
    public void The_troubles_of_a_server_without_a_list_are_read_from_its_figures()
    {
        var ill = Well with
        {
            MemoryUsed = 1024,
            UnownedShards = 2,
            Shards = [new ShardStatus(3, 0, 0, 0, 0, 0, 0, "none")],
            Clock = new ClockStatus("batch", null, null, 1, "none is fit", [new OracleStatus("o:1", "unreachable", "refused")]),
        };
        string[] words = ["no owner: 2", "memory is full", "shard 3 has used up", "none is fit", "disagreed", "oracle o:1"];

        var troubles = TroubleReport.Of([new("", "", "", 1, ill, null)]);

        Assert.That(TroubleReport.Of([new("", "", "", 1, Well, null)]), Is.Empty);
        Assert.That(troubles.Select(trouble => Array.Find(words, trouble.Contains)), Is.EqualTo(words));
    }

    private static NodeReport Node(string name, params TroubleStatus[] entries) =>
        new(name, "east", $"{name}:1", 1, Well with { TroubleEntries = entries }, null);

    private static TroubleStatus Entry(string kind, string subject, string problem, int second) =>
        new(kind, subject, problem, "mend it", DateTimeOffset.FromUnixTimeSeconds(second));
}
