using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Cli.Demo;

/// <summary>Waits for a demo's cluster by asking it, as its users will.</summary>
internal sealed class Readiness(DemoPlan plan, Layout layout, CancellationToken cancellation)
{
    private static readonly TimeSpan BetweenLooks = TimeSpan.FromMilliseconds(50), TimeToAnswer = TimeSpan.FromSeconds(5);

    private volatile string _obstacle = "an oracle does not listen";

    /// <summary>What was last found wanting.</summary>
    public string Obstacle => _obstacle;

    public async Task OfEtcdAsync()
    {
        using var http = new HttpClient(new SocketsHttpHandler { UseProxy = false });
        await UntilAsync(async () =>
        {
            using var health = await http.GetAsync($"http://{plan.Etcd}/health", cancellation);
            return health.IsSuccessStatusCode ? null : "etcd is not healthy";
        });
        _obstacle = "a node does not listen";
    }

    public async Task OfShardsAsync()
    {
        var options = new K2ClientOptions { Deadline = TimeToAnswer, CaFile = plan.AuthorityPath };
        var clients = new List<K2Client>();
        try
        {
            await UntilAsync(async () =>
            {
                while (clients.Count < plan.Nodes.Count)
                    clients.Add(await K2Client.ConnectAsync($"{plan.Nodes[clients.Count].Address}", options, cancellation));
                var statuses = await Task.WhenAll(clients.Select(client => client.StatusAsync(cancellation)));
                if (Enumerable.Range(0, layout.Regions.Count).Select(region => ObstacleIn(region, statuses)).Max() is { } found)
                    return found;
                await Task.WhenAll(clients.Select(ReadEveryShardAsync));
                return null;
            });
        }
        finally
        {
            foreach (var client in clients)
                await client.DisposeAsync();
        }
    }

    /// <summary>While shards are still being shared out, some are about to pause for their move.</summary>
    private string? ObstacleIn(int region, NodeStatus[] statuses)
    {
        var name = layout.Regions[region];
        var nodes = statuses.Where((_, index) => plan.Nodes[index].Region == name).ToList();
        var held = nodes.SelectMany(node => node.Shards).ToList();
        var wanted = Enumerable.Range(0, layout.ShardCount).Where(shard => layout.RoleOf(shard, region) is not null);
        if (!held.Select(shard => shard.Shard).Order().SequenceEqual(wanted))
            return $"not every shard in {name} has a node";
        if (held.Exists(shard => IsReplica(shard) && shard.LagMs is null))
            return $"a replica in {name} has no whole epoch";
        return IsEven(IsReplica) && IsEven(shard => !IsReplica(shard)) ? null : $"the shards in {name} are not shared out";

        bool IsReplica(ShardStatus shard) => layout.RoleOf(shard.Shard, region) == ShardRole.Replica;

        bool IsEven(Func<ShardStatus, bool> counts) =>
            nodes.Max(node => node.Shards.Count(counts)) - nodes.Min(node => node.Shards.Count(counts)) <= 1;
    }

    /// <summary>At the primaries only: after a replica read, a region keeps more history if another falls silent.</summary>
    private async Task ReadEveryShardAsync(K2Client client) =>
        await client.ScanAsync(KeyRange.All, limit: 1, cancellationToken: cancellation).ToListAsync(cancellation);

    private async Task UntilAsync(Func<Task<string?>> findObstacle)
    {
        while (true)
        {
            try
            {
                if (await findObstacle() is not { } obstacle)
                    return;
                _obstacle = obstacle;
            }
            catch (Exception failure) when (failure is HttpRequestException or K2Exception { IsTransient: true })
            {
                _obstacle = failure.Message;
            }

            await Task.Delay(BetweenLooks, cancellation);
        }
    }
}
