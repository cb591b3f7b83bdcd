using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Perf.Paper;

/// <summary>K2 as the product has it: its engine on every core, and its client in every region, with their defaults.</summary>
internal sealed class EngineCluster : ICluster
{
    private readonly World _world;
    private readonly List<EngineCore> _nodes = [];

    public EngineCluster(World world, int shardsPerCore = 1)
    {
        _world = world;
        var layout = world.Layout;
        List<(int Shard, int Region)> copies =
        [
            .. from region in Enumerable.Range(0, layout.Regions.Count)
               from shard in Enumerable.Range(0, layout.ShardCount)
               where layout.RoleOf(shard, region) is not null
               orderby layout.RoleOf(shard, region) == ShardRole.Replica
               select (shard, region),
        ];
        var shares = copies.Chunk(shardsPerCore).ToList();
        var members = shares
            .Select((share, node) => new Member(node, $"n{node}", share[0].Region, ClientMachine.AddressOf(node), Cores: 1))
            .ToList();
        var map = new ShardMap(
            layout, members, (shard, region) => CoreId.Of(copies.IndexOf((shard, region)) / shardsPerCore, 0), version: 1);
        foreach (var member in members)
            _nodes.Add(new EngineCore(world, map, member, shares[member.Number].Select(copy => copy.Shard), _nodes));
    }

    public long Aborts => _nodes.Sum(node => node.Core.Conflicts);

    /// <summary>Nothing in the engine looks for them. If there were one, the run would not end.</summary>
    public long Deadlocks => 0;

    public async Task<IClient> ConnectAsync(int region)
    {
        var machine = new ClientMachine(_world, region, _nodes);
        var address = ClientMachine.AddressOf(_nodes.FindIndex(node => node.Region == region));
        var db = await K2Client.ConnectAsync(address, new K2ClientOptions(), machine, machine, new Random(region));
        return new ProductClient(db);
    }

    public void Dispose() => _nodes.ForEach(node => node.Dispose());
}

/// <summary>The product's client, on a simulated cluster or a real one.</summary>
internal sealed class ProductClient(K2Client db) : IClient
{
    private readonly K2Transactions _transactions = new(db);

    public Task<T> RunAsync<T>(Func<IWriter, Task<T>> body) => _transactions.RunAsync(body);

    public Task<T> ReadAsync<T>(Func<IReader, Task<T>> body) => _transactions.ReadAsync(body);

    public async Task ExecuteAsync(Access[] accesses)
    {
        var batch = new Batch();
        foreach (var (key, value) in accesses)
            _ = value is { } put ? batch.Put(key, put) : batch.Get(key);
        await db.ExecuteAsync(batch);
    }

    public async Task SeeAtReplicaAsync(Bytes key)
    {
        await using var snapshot = await db.BeginReadAsync(ReadOptions.Replica);
        if (await snapshot.GetAsync(key) is null)
            throw new BenchmarkException("a fresh read of a replica has missed a commit that was acknowledged before it");
    }
}
