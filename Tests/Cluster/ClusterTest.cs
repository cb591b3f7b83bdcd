using System.Text;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cluster;

/// <summary>One etcd for a fixture's tests, each of which has a cluster of its own on it.</summary>
internal abstract class ClusterTest
{
    /// <summary>Enough to fall on every shard.</summary>
    protected static readonly string[] Keys = [.. Enumerable.Range(0, 32).Select(number => $"key{number}")];

    protected EtcdProcess Etcd { get; private set; } = null!;

    [OneTimeSetUp]
    public async Task StartEtcdAsync() => Etcd = await EtcdProcess.StartNewAsync();

    [OneTimeTearDown]
    public async Task StopEtcdAsync() => await Etcd.DisposeAsync();

    /// <summary>Adds one to every key in one transaction, through that node, and checks that they all reach this count.</summary>
    protected static async Task CountToAsync(long expected, LocalCluster cluster, string node)
    {
        await using var db = await cluster.ConnectAsync(node);
        Assert.That(await AddOneAsync(db), Is.All.EqualTo(expected));
    }

    protected static Task<long[]> AddOneAsync(K2Client db) => db.RunAsync(async transaction =>
    {
        var counts = (await transaction.GetManyAsync(Keys.Select(key => (Bytes)key)))
            .Select(value => long.Parse(value?.ToString() ?? "0", provider: null) + 1).ToArray();
        foreach (var (key, count) in Keys.Zip(counts))
            transaction.Put(key, $"{count}");
        return counts;
    });

    protected static (ErrorCode Error, string Message) Drain(Node node)
    {
        using var client = new RawClient(node.Address);
        var (error, body) = client.Ask(client.Request(RequestKind.Drain));
        return (error, Encoding.UTF8.GetString(body));
    }

    protected static ShardMap MapOf(Node node)
    {
        using var client = new RawClient(node.Address);
        return client.Map;
    }

    /// <summary>Waits until both have heard that they share the four shards evenly.</summary>
    protected static Task UntilSharedAsync(LocalCluster cluster, string first, string second) =>
        LocalCluster.UntilAsync("even shares", () => Task.FromResult(SeesEven(cluster[first]) && SeesEven(cluster[second])));

    protected static Etcd KeysOf(LocalCluster cluster) =>
        new(new EtcdEndpoints(cluster.Settings.Etcd.Endpoints, null), $"/k2fast/{cluster.Settings.Name}/");

    protected static string RefusalOf(Task start) => Assert.ThrowsAsync<NodeException>(() => start)!.Message;

    /// <summary>Waits for a node to stop by itself, and returns why it did.</summary>
    protected static async Task<string> FailureOfAsync(LocalCluster cluster, string name)
    {
        await Task.WhenAny(cluster[name].Completion).WaitAsync(K2FastProcess.Timeout);
        return RefusalOf(cluster.StopAsync(name));
    }

    /// <summary>Nodes a and b share the shards. Cutting the wire keeps b from etcd, which to the others is its death.</summary>
    protected static async Task<CuttableWire> StartWithMortalAsync(
        LocalCluster cluster, Func<NodeSettings, NodeSettings>? changeA = null)
    {
        var wire = new CuttableWire(cluster.Settings.Etcd.Endpoints[0]);
        await cluster.StartAsync("a", changeA);
        await cluster.StartAsync("b", settings => Through(wire, settings));
        await UntilSharedAsync(cluster, "a", "b");
        return wire;
    }

    protected static NodeSettings Through(CuttableWire wire, NodeSettings settings) =>
        settings with { Cluster = settings.Cluster! with { Etcd = new EtcdSettings { Endpoints = [wire.Url] } } };

    protected static async Task<string> TroublesAsync(LocalCluster cluster, string name) =>
        string.Join('\n', (await cluster.StatusOfAsync(name)).TroubleEntries!.Select(each => $"{each.Problem}: {each.Remedy}"));

    protected static Task UntilTroubleAsync(LocalCluster cluster, string name, string words) => LocalCluster.UntilAsync(
        $"{name} to report: {words}", async () => (await TroublesAsync(cluster, name)).Contains(words, StringComparison.Ordinal));

    protected static Task UntilNoTroubleAsync(LocalCluster cluster, params string[] names) => LocalCluster.UntilAsync(
        "no troubles", async () => string.Concat(await Task.WhenAll(names.Select(name => TroublesAsync(cluster, name)))) == "");

    private static bool SeesEven(Node node) =>
        MapOf(node) is { Members.Count: 2 } map
        && map.Members.All(member => map.Owners.Count(CoreId.Of(member.Number, 0)) == 2);
}
