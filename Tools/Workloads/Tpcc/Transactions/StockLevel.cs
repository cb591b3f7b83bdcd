using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>Counts the items of a district's last orders whose stock is below a threshold, in three round trips.</summary>
internal sealed record StockLevel(int Warehouse, int District, int Threshold) : TpccTransaction(Warehouse)
{
    private const int RecentOrders = 20;

    public override async Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now)
    {
        await store.ReadAsync(reader => CountAsync(database, reader));
        return true;
    }

    public async Task<int> CountAsync(TpccDatabase database, IReader reader)
    {
        var home = database[Warehouse];
        var next = Row.Read<int>(await reader.GetAsync(home.NextOrder(District))).Numbers;
        var first = Math.Max(1, next - RecentOrders);
        var recent = new KeyRange(home.OrderLine(District, first, 0), home.OrderLine(District, next, 0));
        var lines = await reader.ScanAsync(recent, RecentOrders * TpccScale.MostLines);
        var items = lines.Select(line => Row.Read<OrderLine>(line.Value).Numbers.Item).Distinct();
        var stocks = await reader.GetManyAsync([.. items.Select(home.Stock)]);
        return stocks.Count(stock => Row.Read<Stock>(stock).Numbers.Quantity < Threshold);
    }
}
