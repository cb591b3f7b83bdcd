using K2Fast.Client;

namespace K2Fast.Sample;

internal sealed record Product(decimal Price, int Stock);

/// <param name="Items">How many of each product.</param>
internal sealed record Basket(Dictionary<string, int> Items);

internal sealed record Order(string Id, Dictionary<string, int> Items, decimal Total);

/// <summary>A shop that never sells what it does not have, however many copies of it are running.</summary>
internal sealed class Shop(K2Client db)
{
    private const int MostItems = 100, OrdersPerPage = 100;
    private const decimal HighestPrice = 1_000_000;

    public async Task StockAsync(string name, Product product, CancellationToken cancellation)
    {
        if (product is not { Price: >= 0 and <= HighestPrice, Stock: >= 0 })
            throw new BadHttpRequestException($"a price is from 0 to {HighestPrice}, and stock cannot be negative");
        await db.PutJsonAsync(ProductKey(name), product, cancellation);
    }

    public ValueTask<Product?> FindAsync(string name, CancellationToken cancellation) =>
        db.GetJsonAsync<Product>(ProductKey(name), cancellation);

    /// <summary>Takes every item from stock, or none. The customer picks the id, so an order sent twice is placed once.</summary>
    public Task<Order> OrderAsync(string customer, string id, Basket basket, CancellationToken cancellation)
    {
        if (basket.Items is not { Count: > 0 and <= MostItems } items || items.Values.Any(count => count <= 0))
            throw new BadHttpRequestException($"an order has 1 to {MostItems} items, and at least one of each");

        var orderKey = OrderKey(customer, id);
        return db.RunAsync(PlaceAsync, cancellation);

        async Task<Order> PlaceAsync(Transaction tx)
        {
            if (await tx.GetJsonAsync<Order>(orderKey, cancellation) is { } placed)
                return placed;

            var total = 0m;
            foreach (var (name, count) in items)
            {
                // Throwing rolls back what was taken so far.
                var product = await tx.GetJsonForUpdateAsync<Product>(ProductKey(name), cancellation);
                if (product is null || product.Stock < count)
                    throw new BadHttpRequestException($"not enough in stock: {name}", StatusCodes.Status409Conflict);
                tx.PutJson(ProductKey(name), product with { Stock = product.Stock - count });
                total += product.Price * count;
            }

            var order = new Order(id, items, total);
            tx.PutJson(orderKey, order);
            return order;
        }
    }

    /// <summary>A page of a customer's orders, by their ids: the first, or the one that follows the id given.</summary>
    public async Task<IEnumerable<Order>> OrdersOfAsync(string customer, string? afterId, CancellationToken cancellation)
    {
        var after = afterId is null ? default(Bytes?) : OrderKey(customer, afterId);
        var page = await db.ScanPageAsync(TupleKey.Range("order", customer), OrdersPerPage, after, reverse: false, cancellation);
        return page.Rows.Select(row => K2Json.Deserialize<Order>(row.Value)!);
    }

    private static Bytes OrderKey(string customer, string id) => TupleKey.Pack("order", customer, id);

    private static Bytes ProductKey(string name) => TupleKey.Pack("product", name);
}
