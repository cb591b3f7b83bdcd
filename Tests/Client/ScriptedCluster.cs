using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>
/// Nodes 1 and 2 in the west and node 3 in the east, two cores each, at <c>nodeN:1</c>. Shards 0 to 3 are at home in the west,
/// and shard 4, which has the keys under <c>east/</c>, in the east. Each has a replica in the other region.
/// </summary>
internal abstract class ScriptedCluster
{
    protected const string EastKey = "east/k";

    private static readonly Layout Layout = new(
        ["west", "east"], [new([], Home: 0, [1], Shards: 4), new([.. "east/"u8], Home: 1, [0], Shards: 1)], Duration.Millisecond);

    protected ScriptedServer Server { get; private set; }

    /// <summary>Those that carried transactions or settled them.</summary>
    protected List<(long At, RequestHeader Header, ushort Core)> Work => Server.Requests.FindAll(
        request => request.Header.Kind is RequestKind.Batch or RequestKind.Step or RequestKind.Settle);

    [SetUp]
    public void Start()
    {
        Server = new ScriptedServer { NodeAt = address => address.Host[^1] - '0' };
        Place([1, 2, 3], shard => CoreId.Of(1 + (shard / 2 % 2), shard % 2));
    }

    protected static string KeyIn(int shard) =>
        Enumerable.Range(0, 1000).Select(n => $"k{n}").First(key => Layout.ShardOf(((Bytes)key).Span) == shard);

    /// <summary>Publishes a new map. Every copy in the east is on node 3.</summary>
    protected void Place(int[] nodes, Func<int, ushort> westernHolder) => Server.Map = new ShardMap(
        Layout,
        [.. nodes.Select(node => new Member(node, $"n{node}", Region: node == 3 ? 1 : 0, $"node{node}:1", Cores: 2))],
        (shard, region) => region == 0 ? westernHolder(shard) : CoreId.Of(3, 0),
        Server.Map.Version + 1);

    protected void Put(K2Client db, string key) => Server.Finish(db.PutAsync(key, "v").AsTask());

    /// <summary>Writes the key until the client has had time to dial, and returns the core that the last write went to.</summary>
    protected ushort SettledCoreOf(K2Client db, string key)
    {
        for (var round = 0; round < 10; round++)
            Put(db, key);
        return Work[^1].Core;
    }

    /// <summary>Returns a client of node 1 with a connection to each core in the west.</summary>
    protected K2Client ConnectEverywhere(string servers = "node1:1")
    {
        var db = Server.Connect(servers);
        for (var shard = 0; shard < 4; shard++)
            SettledCoreOf(db, KeyIn(shard));
        Server.Requests.Clear();
        return db;
    }
}
