using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>Enters an order and takes its items from stock, in one round trip and the commit.</summary>
internal sealed record NewOrder(int Warehouse, int District, int Customer, IReadOnlyList<NewOrder.Line> Lines)
    : TpccTransaction(Warehouse)
{
    private const int LeastStock = 10;
    private const int Restock = 91;
    private const decimal WholeRate = 10_000;

    public override IEnumerable<int> RemoteWarehouses => Lines.Select(line => line.Supplier).Where(other => other != Warehouse);

    public override async Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now)
    {
        try
        {
            await store.RunAsync(writer => EnterAsync(database, writer, now));
            return true;
        }
        catch (UnusedItemException)
        {
            return false;
        }
    }

    /// <summary>Returns the price in cents, after discount and taxes.</summary>
    public async Task<decimal> EnterAsync(TpccDatabase database, IWriter writer, long now)
    {
        var home = database[Warehouse];

        // Two lines may name the same stock, and the second must see what the first took.
        var shelves = Lines.Select(line => (line.Supplier, line.Item)).Distinct().ToList();
        Bytes[] claimed = [home.NextOrder(District), .. shelves.Select(shelf => database[shelf.Supplier].Stock(shelf.Item))];
        Bytes[] rates = [home.Warehouse, home.District(District), home.Customer(District, Customer)];
        var values = await writer.GetForUpdateAsync(claimed, [.. rates, .. Lines.Select(line => home.Item(line.Item))]);
        var order = Row.Read<int>(values[0]).Numbers;
        var stocks = values[1..claimed.Length];
        var warehouse = Row.Read<Warehouse>(values[claimed.Length]);
        var district = Row.Read<District>(values[claimed.Length + 1]);
        var customer = Row.Read<Customer>(values[claimed.Length + 2]);
        var items = values[^Lines.Count..];

        writer.Put(claimed[0], Row.Of(order + 1));
        writer.Put(home.Order(District, order), Row.Of(new Order(Customer, now, 0, Lines.Count, !RemoteWarehouses.Any())));
        writer.Put(home.CustomerOrder(District, Customer, order), Row.Of(Lines.Count));
        writer.Put(home.NewOrder(District, order), default);

        long total = 0;
        foreach (var (index, line) in Lines.Index())
        {
            var amount = line.Quantity * Row.Read<Item>(items[index] ?? throw new UnusedItemException()).Numbers.Price;
            var shelf = shelves.IndexOf((line.Supplier, line.Item));
            var stock = Row.Read<Stock>(stocks[shelf]);
            stocks[shelf] = stock.With(Take(stock.Numbers, line));
            writer.Put(
                home.OrderLine(District, order, index + 1),
                Row.Of(new OrderLine(line.Item, line.Supplier, 0, line.Quantity, amount), stock.TextAt(District - 1)));
            total += amount;
        }

        for (var shelf = 0; shelf < stocks.Length; shelf++)
            writer.Put(claimed[1 + shelf], stocks[shelf].GetValueOrDefault());
        var taxes = warehouse.Numbers.Tax + district.Numbers.Tax;
        return total * (1 - (customer.Numbers.Discount / WholeRate)) * (1 + (taxes / WholeRate));
    }

    private Stock Take(Stock stock, Line line) => new(
        stock.Quantity - line.Quantity + (stock.Quantity - line.Quantity < LeastStock ? Restock : 0),
        stock.Ytd + line.Quantity,
        stock.Orders + 1,
        stock.RemoteOrders + (line.Supplier == Warehouse ? 0 : 1));

    public readonly record struct Line(int Item, int Supplier, int Quantity);

    private sealed class UnusedItemException() : Exception("the order names an item that does not exist");
}
