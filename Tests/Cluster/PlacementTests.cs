using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;
using K2Fast.Tests.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cluster;

internal sealed class PlacementTests : ClusterTest
{
    [Test]
    public async Task Nodes_take_their_shares_and_hand_them_back_while_no_commit_is_lost_or_repeated()
    {
        using var cluster = new LocalCluster(Etcd);
        await cluster.StartAsync("a");
        await using var db = await cluster.ConnectAsync("a");
        using var enough = new CancellationTokenSource();
        var commits = 0;
        var load = Task.Run(async () =>
        {
            while (!enough.IsCancellationRequested)
                Assert.That(await AddOneAsync(db), Is.All.EqualTo(++commits));
        });

        await cluster.UntilHeldAsync(("a", 4));
        await cluster.StartAsync("b");
        await cluster.UntilHeldAsync(("a", 2), ("b", 2));
        await cluster.StartAsync("c", settings => settings with { Cores = 2 });
        await cluster.UntilHeldAsync(("a", 1), ("b", 1), ("c", 2));
        Assert.That((await cluster.StatusOfAsync("c")).Shards.Select(shard => shard.Core), Is.EquivalentTo(new[] { 0, 1 }));
        await cluster.StopAsync("c");
        await cluster.StopAsync("b");
        await enough.CancelAsync();
        await load;

        await CountToAsync(commits + 1, cluster, "a");
        Assert.That(cluster.Lines, Has.None.Contains("dropp").And.None.Contains("fail over"), "every move was a handover");
    }

    [Test]
    public async Task A_cluster_that_was_stopped_comes_back_with_its_data_its_numbers_and_new_issuers()
    {
        using var cluster = new LocalCluster(Etcd);
        await Task.WhenAll(cluster.StartAsync("a"), cluster.StartAsync("b"));
        await CountToAsync(1, cluster, "b");
        var numbers = MapOf(cluster["b"]).Members.Select(member => (member.Name, member.Number)).ToList();
        await Task.WhenAll(cluster.StopAsync("a"), cluster.StopAsync("b"));

        await cluster.StartAsync("b");

        await CountToAsync(2, cluster, "b");
        await using var db = await cluster.ConnectAsync("b");
        Assert.That((await db.PutAsync("k", "v")).Issuer, Is.EqualTo(3));
        Assert.That(numbers, Does.Contain(("b", MapOf(cluster["b"]).Members.Single().Number)));
    }

    [Test]
    public async Task A_drained_node_holds_nothing_until_it_restarts_and_the_last_node_cannot_be_drained()
    {
        using var cluster = new LocalCluster(Etcd);
        await Task.WhenAll(cluster.StartAsync("a"), cluster.StartAsync("b"));
        await UntilSharedAsync(cluster, "a", "b");
        await CountToAsync(1, cluster, "a");

        Assert.That(Drain(cluster["a"]).Error, Is.EqualTo(ErrorCode.None));

        await cluster.UntilHeldAsync(("a", 0), ("b", 4));
        await CountToAsync(2, cluster, "a");
        Assert.That((await cluster.StatusOfAsync("a")).Member!.IsDraining);
        Assert.That(Drain(cluster["b"]).Message, Is.EqualTo("no other node of region east could take the shards of node b"));

        await cluster.StopAsync("a");
        await cluster.StartAsync("a");
        await cluster.UntilHeldAsync(("a", 2), ("b", 2));
    }

    [Test]
    public void A_node_that_stands_alone_cannot_be_drained()
    {
        using var node = new TestNode();
        using var client = new RawClient(node.EndPoint);

        var refusal = Assert.Throws<IOException>(() => client.Succeed(client.Request(RequestKind.Drain)));

        Assert.That(refusal?.Message, Does.StartWith("invalid: this node stands alone"));
    }

    [Test]
    public async Task A_region_starts_by_itself_and_a_transaction_spans_two()
    {
        KeySpan[] spans = [new([], Home: 0, [], Shards: 2), new([.. "key1"u8], Home: 1, [], Shards: 1)];
        using var cluster = new LocalCluster(Etcd, new Layout(["east", "west"], spans, epoch: 0));
        await cluster.StartAsync("e");
        await using (var db = await cluster.ConnectAsync("e"))
            await db.PutAsync("near", "1");

        await cluster.StartAsync("w", settings => settings with { Region = "west" });

        await CountToAsync(1, cluster, "w");
        await CountToAsync(2, cluster, "e");
        var west = await cluster.StatusOfAsync("w");
        Assert.That(west.Shards.Select(shard => shard.Shard), Is.EqualTo(new[] { 2 }));
        Assert.That((west.Member!.Name, west.Member.Region, west.Member.BytesSent["west"]), Is.EqualTo(("w", "west", 0L)));
        Assert.That(west.Member.BytesSent["east"], Is.Positive);
    }

    [Test]
    public async Task Replicas_are_placed_and_moved_like_primaries_and_show_their_lag()
    {
        var layout = new Layout(["east", "west"], [new([], Home: 0, Replicas: [1], Shards: 2)], 100 * Duration.Millisecond);
        using var cluster = new LocalCluster(Etcd, layout);
        Task StartInTheWest(string name) => cluster.StartAsync(name, settings => settings with { Region = "west" });
        await Task.WhenAll(cluster.StartAsync("e"), StartInTheWest("w1"));
        await CountToAsync(1, cluster, "e");
        await cluster.UntilHeldAsync(("w1", 2));

        await StartInTheWest("w2");
        await cluster.UntilHeldAsync(("e", 2), ("w1", 1), ("w2", 1));
        await cluster.StopAsync("w1");
        await CountToAsync(2, cluster, "e");

        await using var db = await cluster.ConnectAsync("w2");
        await using var view = await db.BeginReadAsync(ReadOptions.Replica);
        var values = await view.GetManyAsync(Keys.Select(key => (Bytes)key));
        Assert.That(values.Select(value => value.ToString()), Is.All.EqualTo("2"));
        var replicas = (await cluster.StatusOfAsync("w2")).Shards;
        Assert.That(replicas.Count(shard => shard is { Role: "replica", LagMs: not null }), Is.EqualTo(2));
    }

    [Test]
    public async Task More_shards_than_one_etcd_transaction_holds_are_all_taken()
    {
        using var cluster = new LocalCluster(Etcd, new Layout(["east"], [new([], Home: 0, [], Shards: 130)], epoch: 0));
        var engine = new EngineSettings { AbsenceMarks = 64, LogTimeout = Duration.Minute };

        await cluster.StartAsync("a", settings => settings with { Engine = engine, GivenLog = LogSettings.Tiny });

        await cluster.UntilHeldAsync(("a", 130));
    }
}
