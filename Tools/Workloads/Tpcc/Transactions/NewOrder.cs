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
        List<Bytes> claimed = new(1 + Lines.Count) { home.NextOrder(District) };
        var (shelves, described, isAllLocal) = (new int[Lines.Count], new Bytes[Lines.Count + 3], true);
        for (var index = 0; index < Lines.Count; index++)
        {
            // Two lines may name the same stock, and the second must see what the first took.
            var line = Lines[index];
            var stock = database[line.Supplier].Stock(line.Item);
            if ((shelves[index] = claimed.IndexOf(stock)) < 0)
            {
                shelves[index] = claimed.Count;
                claimed.Add(stock);
            }

            described[index] = home.Item(line.Item);
            isAllLocal &= line.Supplier == Warehouse;
        }

        (described[^3], described[^2]) = (home.Warehouse, home.District(District));
        described[^1] = home.Customer(District, Customer);
        var values = await writer.GetForUpdateAsync([.. claimed], described);

        var order = Row.Read<int>(values[0]).Numbers;
        writer.Put(claimed[0], Row.Of(order + 1));
        writer.Put(home.Order(District, order), Row.Of(new Order(Customer, now, 0, Lines.Count, isAllLocal)));
        writer.Put(home.CustomerOrder(District, Customer, order), Row.Of(Lines.Count));
        writer.Put(home.NewOrder(District, order), default);

        long total = 0;
        for (var index = 0; index < Lines.Count; index++)
        {
            var (line, item) = (Lines[index], values[claimed.Count + index] ?? throw new UnusedItemException());
            var amount = line.Quantity * Row.Read<Item>(item).Numbers.Price;
            var stock = Row.Read<Stock>(values[shelves[index]]);
            values[shelves[index]] = stock.With(Take(stock.Numbers, line));
            writer.Put(
                home.OrderLine(District, order, index + 1),
                Row.Write(new OrderLine(line.Item, line.Supplier, 0, line.Quantity, amount), stock.BytesAt(District - 1)));
            total += amount;
        }

        for (var shelf = 1; shelf < claimed.Count; shelf++)
            writer.Put(claimed[shelf], values[shelf].GetValueOrDefault());
        var taxes = Row.Read<Warehouse>(values[^3]).Numbers.Tax + Row.Read<District>(values[^2]).Numbers.Tax;
        return total * (1 - (Row.Read<Customer>(values[^1]).Numbers.Discount / WholeRate)) * (1 + (taxes / WholeRate));
    }

    private Stock Take(Stock stock, Line line) => new(
        stock.Quantity - line.Quantity + (stock.Quantity - line.Quantity < LeastStock ? Restock : 0),
        stock.Ytd + line.Quantity,
        stock.Orders + 1,
        stock.RemoteOrders + (line.Supplier == Warehouse ? 0 : 1));

    public readonly record struct Line(int Item, int Supplier, int Quantity);

    private sealed class UnusedItemException() : Exception("the order names an item that does not exist");
}
