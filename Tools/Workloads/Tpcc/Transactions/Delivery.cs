using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>Delivers the oldest new order of each district that has one, in three round trips and the commit.</summary>
internal sealed record Delivery(int Warehouse, int Carrier) : TpccTransaction(Warehouse)
{
    public const int Carriers = 10;

    public override Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now) => store.RunAsync(async writer =>
    {
        var home = database[Warehouse];
        var parcels = await FindOldestAsync(home, writer);
        if (parcels.Count == 0)
            return true;

        // For each parcel, its customer's account and then its lines.
        Bytes[] keys = [.. parcels.SelectMany(parcel => Enumerable.Range(1, parcel.Order.Lines)
            .Select(line => home.OrderLine(parcel.District, parcel.Number, line))
            .Prepend(home.Account(parcel.District, parcel.Order.Customer)))];
        var values = await writer.GetForUpdateAsync(keys);

        var at = 0;
        foreach (var (district, number, order) in parcels)
        {
            writer.Put(home.NextDelivery(district), Row.Of(number + 1));
            writer.Delete(home.NewOrder(district, number));
            writer.Put(home.Order(district, number), Row.Of(order with { Carrier = Carrier }));

            var account = Row.Read<Account>(values[at]);
            var balance = account.Numbers.Balance;
            for (var i = at + 1; i <= at + order.Lines; i++)
            {
                var line = Row.Read<OrderLine>(values[i]);
                writer.Put(keys[i], line.With(line.Numbers with { Delivered = now }));
                balance += line.Numbers.Amount;
            }

            var deliveries = account.Numbers.Deliveries + 1;
            writer.Put(keys[at], account.With(account.Numbers with { Balance = balance, Deliveries = deliveries }));
            at += 1 + order.Lines;
        }

        return true;
    });

    private static async Task<List<Parcel>> FindOldestAsync(WarehouseKeys home, IWriter writer)
    {
        var districts = Enumerable.Range(1, TpccScale.Districts).ToArray();
        var oldest = Array.ConvertAll(
            await writer.GetForUpdateAsync(Array.ConvertAll(districts, home.NextDelivery)), next => Row.Read<int>(next).Numbers);
        var values = await writer.GetForUpdateAsync(
            [.. districts.Zip(oldest, home.NewOrder), .. districts.Zip(oldest, home.Order)]);
        var orders = values[districts.Length..];
        return [.. districts
            .Where(district => values[district - 1] is not null)
            .Select(district => new Parcel(district, oldest[district - 1], Row.Read<Order>(orders[district - 1]).Numbers))];
    }

    private readonly record struct Parcel(int District, int Number, Order Order);
}
