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

    private static bool SeesEven(Node node) =>
        MapOf(node) is { Members.Count: 2 } map
        && map.Members.All(member => map.Owners.Count(CoreId.Of(member.Number, 0)) == 2);
}
