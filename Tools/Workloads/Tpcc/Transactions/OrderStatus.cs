namespace K2Fast.Workloads.Tpcc;

/// <summary>Reads a customer's last order, in two round trips. Finding the customer by name takes another.</summary>
internal sealed record OrderStatus(CustomerChoice Buyer) : TpccTransaction(Buyer.Warehouse)
{
    public override async Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now)
    {
        await store.ReadAsync(reader => FindAsync(database, reader));
        return true;
    }

    /// <summary>Null if the customer has no order, which takes a scale with fewer orders than customers.</summary>
    public async Task<Answer?> FindAsync(TpccDatabase database, IReader reader)
    {
        var (home, district) = (database[Warehouse], Buyer.District);
        var buyer = Buyer.IsByName ? CustomerChoice.MiddleOf(await reader.GetAsync(Buyer.NamesakesKey(database))) : Buyer.Number;
        if (await reader.ScanAsync(home.CustomerOrders(district, buyer), limit: 1, reverse: true) is not [var last])
            return null;

        var order = WarehouseKeys.LastNumberOf(last.Key);
        var lines = Enumerable.Range(1, Row.Read<int>(last.Value).Numbers).Select(line => home.OrderLine(district, order, line));
        var values = await reader.GetManyAsync(
            [home.Customer(district, buyer), home.Account(district, buyer), home.Order(district, order), .. lines]);
        return new Answer(
            Row.Read<Customer>(values[0]),
            Row.Read<Account>(values[1]).Numbers.Balance,
            order,
            Row.Read<Order>(values[2]).Numbers,
            Array.ConvertAll(values[3..], line => Row.Read<OrderLine>(line).Numbers));
    }

    public sealed record Answer(Row<Customer> Customer, long Balance, int Number, Order Order, OrderLine[] Lines);
}
