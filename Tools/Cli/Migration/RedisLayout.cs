using StackExchange.Redis;

namespace K2Fast.Cli.Migration;

/// <summary>The servers that hold a Redis's keys: the one that was named, or all the masters of its cluster.</summary>
/// <param name="Signature">
/// Differs if a server has restarted or a slot has moved. SCAN then misses keys without a word: a cursor means nothing to another
/// process, and a key may go to a server that has been scanned already.
/// </param>
internal sealed record RedisLayout(IServer[] Servers, (int Number, long Keys)[] Databases, string Signature)
{
    private const int Slots = 16_384;

    public static async Task<RedisLayout> ReadAsync(ConnectionMultiplexer redis, SourceUrl url)
    {
        var named = redis.GetServer(redis.GetEndPoints(configuredOnly: true)[0]);
        var info = await RedisInfo.OfAsync(named);
        if (info.IsK2Fast)
            throw url.Fault(ErrorCode.Invalid, "is a K2Fast; use backup and restore, which copy one snapshot");
        if (info.IsSentinel)
            throw url.Fault(ErrorCode.Invalid, "is a Sentinel, which holds no keys; name its master");
        if (info.IsCluster)
            return await ReadClusterAsync(redis, named, url);

        return info.IsCutOffReplica
            ? throw url.Fault(ErrorCode.Unavailable, "is a replica with no link to its master, so it may lack keys")
            : new RedisLayout([named], [.. info.Databases], $"{info.RunId}");
    }

    private static async Task<RedisLayout> ReadClusterAsync(ConnectionMultiplexer redis, IServer named, SourceUrl url)
    {
        var nodes = (await named.ClusterNodesAsync())?.Nodes ?? [];
        var masters = nodes.Where(node => !node.IsReplica && node.Slots.Count > 0).OrderBy(node => node.Slots[0]).ToArray();
        var served = masters.SelectMany(master => master.Slots).Sum(slots => slots.To - slots.From + 1);
        if (served != Slots)
            throw url.Fault(ErrorCode.Unavailable, $"is in a cluster where {Slots - served:N0} slots have no master");

        var servers = Array.ConvertAll(masters, master => redis.GetServer(master.EndPoint!));
        var (databases, signature) = (new List<(int Number, long Keys)>(), "");
        foreach (var (master, server) in masters.Zip(servers))
        {
            if (!server.IsConnected)
                throw url.Fault(ErrorCode.Unavailable, $"is in a cluster whose master {master.EndPoint} cannot be reached");

            // Only a node itself tells of the slots that it is giving away, as in [42->-NODE].
            if ((await server.ClusterNodesRawAsync())?.Contains("->-", StringComparison.Ordinal) == true)
                throw url.Fault(ErrorCode.Unavailable, "is in a cluster that is moving slots; wait until that is done");

            var info = await RedisInfo.OfAsync(server);
            databases.AddRange(info.Databases);
            signature += $"{info.RunId} {string.Join(',', master.Slots)} ";
        }

        var totals = databases.GroupBy(each => each.Number, (number, parts) => (number, parts.Sum(part => part.Keys)));
        return new RedisLayout(servers, [.. totals], signature);
    }
}
