using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Faults;

/// <summary>Asks each node itself what it holds, since a node that is cut off has a stale map.</summary>
/// <param name="addresses">Of the nodes, by name. Every region must have a copy of every shard.</param>
internal sealed class Overseer(IReadOnlyDictionary<string, string> addresses, K2ClientOptions options)
{
    /// <summary>Null if it does not answer soon.</summary>
    public async Task<(NodeStatus Status, int AllShards)?> AskAsync(string node)
    {
        try
        {
            await using var db = await K2Client.ConnectAsync($"Server={addresses[node]};Deadline=10", options);
            var (status, map) = (await db.StatusAsync(), await db.Nodes.MapAsync(default));
            return status.Member!.Name == node ? (status, map.ShardCount) : null;
        }
        catch (K2Exception failure) when (failure.IsTransient)
        {
            return null;
        }
    }

    /// <summary>Null if just these nodes serve all of their region's copies, each with primaries and whole replicas.</summary>
    public async Task<string?> ObstacleToHoldingAllAsync(params string[] nodes)
    {
        var (held, all) = (new List<int>(), 0);
        foreach (var node in nodes)
        {
            if (await AskAsync(node) is not var (status, allShards))
                return $"{node} does not answer";
            var replicas = status.Shards.Where(shard => shard.Role == "replica").ToList();
            if (replicas.Count == 0 || replicas.Count == status.Shards.Count || replicas.Exists(replica => replica.LagMs is null))
                return $"{node} lacks primaries or whole replicas: {string.Join(", ", status.Shards)}";
            held.AddRange(status.Shards.Select(shard => shard.Shard));
            all = allShards;
        }

        return held.Order().SequenceEqual(Enumerable.Range(0, all))
            ? null
            : $"{string.Join(" and ", nodes)} hold shards {string.Join(' ', held)} of {all}";
    }
}
