using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cluster;

internal sealed class TakeoverMemoryTests : ClusterTest
{
    private const long Memory = 96 * 1024 * 1024;
    private const string NoMemory = "none has enough memory left";

    private static readonly Layout NineShards = new(["east"], [new KeySpan([], Home: 0, [], Shards: 9)], epoch: 0);

    [Test]
    public async Task Survivors_take_only_what_fits_and_a_new_node_takes_the_rest()
    {
        using var cluster = new LocalCluster(Etcd, NineShards, leaseSeconds: 3);
        using var wire = new CuttableWire(new Uri(Etcd.Url));
        using var logs = new FaultyLogs();
        await cluster.StartAsync("a", node => logs.Attach(Limited(node)));
        await cluster.StartAsync("b", Limited);
        await cluster.StartAsync("c", node => Through(wire, Limited(node)));
        await cluster.UntilHeldAsync(("a", 3), ("b", 3), ("c", 3));
        var keys = await FillAsync(cluster, "a", status => status.MemoryUsed > 0.66 * Memory);
        logs.Opened.Clear();

        wire.IsCut = true;
        await UntilTroubleAsync(cluster, "a", NoMemory);

        await cluster.UntilHeldAsync(("a", 4), ("b", 4));
        foreach (var status in await Task.WhenAll(cluster.StatusOfAsync("a"), cluster.StatusOfAsync("b")))
            Assert.That(status.MemoryUsed, Is.LessThan(Memory));
        Assert.That(logs.Opened, Has.Count.LessThanOrEqualTo(6), "no shard is replayed again and again");

        await cluster.StartAsync("d", Limited);
        await cluster.UntilHeldAsync(("a", 3), ("b", 3), ("d", 3));
        Assert.That(await TroublesAsync(cluster, "a"), Does.Not.Contain(NoMemory));
        await using var db = await cluster.ConnectAsync("d");
        Assert.That(await db.ScanAsync(KeyRange.All).CountAsync(), Is.EqualTo(keys));
        wire.IsCut = false;
    }

    [Test]
    public async Task A_shard_that_did_not_fit_is_taken_once_keys_are_deleted()
    {
        var layout = new Layout(["east"], [new KeySpan([], Home: 0, [], Shards: 2)], epoch: 0);
        using var cluster = new LocalCluster(Etcd, layout);
        await cluster.StartAsync("a", node => Limited(node) with { Engine = node.Engine with { History = Duration.Second } });
        await cluster.StartAsync("b", Limited);
        await cluster.UntilHeldAsync(("a", 1), ("b", 1));
        var keys = await FillAsync(cluster, "a", status => status.MemoryUsed > 0.6 * Memory);
        var (map, own) = (MapOf(cluster["a"]), (await cluster.StatusOfAsync("a")).Shards[0].Shard);

        await cluster.StopAsync("b");
        Assert.That(cluster.CountLogged("b", "not all shards were handed over"), Is.Zero, "it waits for no node that is full");
        await UntilTroubleAsync(cluster, "a", $"no node serves shard {1 - own} in region east, as {NoMemory}");

        await using var db = await cluster.ConnectAsync("a");
        foreach (var key in Enumerable.Range(0, keys).Select(KeyOf).Where(key => map.ShardOf(key) == own))
            await db.DeleteAsync(key);
        await cluster.UntilHeldAsync(("a", 2));
    }

    [Test]
    public async Task An_overdrawn_node_takes_its_shards_back_when_it_restarts_and_deletes_make_room([Values] bool hasRecord)
    {
        using var admin = new EtcdAdmin(Etcd.Url);
        using var cluster = new LocalCluster(Etcd);
        await cluster.StartAsync("a", node => node with { MemoryBytes = 2 * Memory });
        var keys = await FillAsync(cluster, "a", status => status.MemoryUsed > Memory + (0.9 * MemoryBudget.UsualLeastOverdraft));
        await cluster.StopAsync("a");

        // The first release kept no record of a node's shards.
        if (!hasRecord)
            await admin.DeleteAsync($"/k2fast/{cluster.Settings.Name}/{NodeRecord.Prefix}");
        await cluster.StartAsync("a", node => Limited(node) with { Engine = node.Engine with { History = Duration.Second } });

        await cluster.UntilHeldAsync(("a", 4));
        await using var db = await cluster.ConnectAsync("a");
        Assert.That(Assert.CatchAsync<K2Exception>(async () => await db.PutAsync("k", "v"))!.Code, Is.EqualTo(ErrorCode.Full));
        foreach (var batch in Enumerable.Range(0, keys).Chunk(256))
            await Task.WhenAll(batch.Select(async number => await db.DeleteAsync(KeyOf(number))));
        await LocalCluster.UntilAsync("room", async () => (await cluster.StatusOfAsync("a")).MemoryUsed < Memory / 2);
        await db.PutAsync("k", "v");
    }

    private static NodeSettings Limited(NodeSettings settings) => settings with { MemoryBytes = Memory };

    private static byte[] KeyOf(int number) => BitConverter.GetBytes(number);

    /// <summary>Returns how many keys it has put, numbered from 0.</summary>
    private static async Task<int> FillAsync(LocalCluster cluster, string name, Func<NodeStatus, bool> isEnough)
    {
        await using var db = await cluster.ConnectAsync(name);
        var (value, keys) = (new byte[32 * 1024], 0);
        for (; !isEnough(await cluster.StatusOfAsync(name)); keys += 32)
            await Task.WhenAll(Enumerable.Range(keys, 32).Select(async number => await db.PutAsync(KeyOf(number), value)));
        return keys;
    }
}
