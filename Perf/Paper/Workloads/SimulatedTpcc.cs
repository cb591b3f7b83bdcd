using K2Fast.Client;
using K2Fast.Workloads;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Perf.Paper;

/// <summary>A New-Order that has committed, with its phases in nanoseconds, as its client saw them.</summary>
/// <param name="IsFar">Some of its stock is in another region.</param>
/// <param name="Key">That of its order.</param>
internal sealed record Sale(int Region, bool IsFar, Bytes Key, long FailedAttempts, long Reads, long Commit)
{
    public long Latency => FailedAttempts + Reads + Commit;
}

/// <summary>TPC-C, with warehouses dealt to the regions in turn, and callers to the warehouses, in their regions.</summary>
internal sealed class SimulatedTpcc(World world, TpccScale scale, int warehouses, Changes changes = Changes.None)
    : ISimulatedWorkload
{
    private readonly TpccDatabase _database =
        TpccDatabase.Spread(scale, warehouses, world.Geography.Prefixes, changes.HasFlag(Changes.Increments));

    private ulong _terminals;

    public TpccDatabase Database => _database;

    public Action<Sale>? OnSale { get; set; }

    public IEnumerable<(int Region, IEnumerable<Access> Rows)> Parts => Enumerable.Range(1, warehouses)
        .Select(warehouse => (RegionOf(warehouse), _database.FirstRows(warehouse).Select(row => new Access(row.Key, row.Value))));

    public Func<Task<bool>> NewCaller(IReadOnlyList<IClient> clients, int number)
    {
        var warehouse = 1 + (number % warehouses);
        var terminal = new Terminal(_database, warehouse, ++_terminals);
        var client = new Intermediary(world, RegionOf(warehouse), clients[RegionOf(warehouse)], changes);
        return () => terminal.Next() switch
        {
            NewOrder order => SellAsync(order, client),
            Payment payment => PayAsync(payment, client),
            var other => other.RunAsync(_database, client, 1 + world.Now),
        };
    }

    public async Task<Verdict> CheckAsync(IReadOnlyList<IClient> clients) => await Consistency.CheckAsync(_database, clients[0]);

    private int RegionOf(int warehouse) => (warehouse - 1) % world.Geography.Regions.Count;

    private async Task<bool> PayAsync(Payment payment, Intermediary client)
    {
        var payer = changes.HasFlag(Changes.LocalPayments) ? payment.Payer with { Warehouse = payment.Warehouse } : payment.Payer;
        if (changes.HasFlag(Changes.NamesBefore) && payer.IsByName)
        {
            var namesakes = await client.ReadAsync(reader => reader.GetAsync(payer.NamesakesKey(_database)).AsTask());
            payer = payer with { Number = CustomerChoice.MiddleOf(namesakes), IsByName = false };
        }

        return await (payment with { Payer = payer }).RunAsync(_database, client, 1 + world.Now);
    }

    private async Task<bool> SellAsync(NewOrder order, Intermediary client)
    {
        var (began, region) = (world.Now, RegionOf(order.Warehouse));
        client.AlsoRead = changes.HasFlag(Changes.WholeRow) ? [_database[order.Warehouse].WarehouseYtd] : [];
        var hasCommitted = await order.RunAsync(_database, client, 1 + began);
        client.AlsoRead = [];
        if (!hasCommitted)
            return false;

        var isFar = order.RemoteWarehouses.Any(other => RegionOf(other) != region);
        var orders = _database[order.Warehouse].Orders(order.District).From;
        var key = client.Written.Find(written => written.Span.StartsWith(orders.Span));
        var (attempted, read) = (client.AttemptedAt, client.ReadAt);
        OnSale?.Invoke(new Sale(region, isFar, key, attempted - began, read - attempted, world.Now - read));
        return true;
    }
}
