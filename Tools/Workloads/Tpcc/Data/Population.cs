using System.Runtime.InteropServices;
using K2Fast.Client;
using Entry = System.Collections.Generic.KeyValuePair<K2Fast.Client.Bytes, K2Fast.Client.Bytes>;

namespace K2Fast.Workloads.Tpcc;

/// <summary>The rows that one warehouse starts with.</summary>
internal sealed class Population(TpccDatabase database, int warehouse)
{
    /// <summary>The date of every loaded row.</summary>
    private const long Loaded = 1;

    private const int FirstPayment = 10_00;
    private const long CreditLimit = 50_000_00;

    private readonly TpccScale _scale = database.Scale;
    private readonly WarehouseKeys _keys = database[warehouse];
    private readonly TpccRandom _random = new(database.Scale, (ulong)warehouse);

    private long DistrictYtd => (long)FirstPayment * _scale.Customers;

    public IEnumerable<Entry> Rows() => Enumerable.Range(1, TpccScale.Districts)
        .SelectMany(district => Customers(district).Concat(Orders(district)))
        .Concat(Items())
        .Concat(Stocks())
        .Concat(Offices());

    private IEnumerable<Entry> Offices()
    {
        for (var district = 1; district <= TpccScale.Districts; district++)
        {
            yield return new(_keys.District(district), Row.Of(new District(Tax()), NameAndAddress()));
            yield return new(_keys.DistrictYtd(district), Total.Of(DistrictYtd));
            yield return new(_keys.NextOrder(district), Row.Of(_scale.Orders + 1));
        }

        yield return new(_keys.Warehouse, Row.Of(new Warehouse(Tax()), NameAndAddress()));
        yield return new(_keys.WarehouseYtd, Total.Of(TpccScale.Districts * DistrictYtd));

        int Tax() => _random.Between(0, 2000);

        string[] NameAndAddress() => [_random.Text(6, 10), .. _random.Address()];
    }

    private IEnumerable<Entry> Items()
    {
        // Every warehouse's copy is drawn from the same seed.
        var random = new TpccRandom(_scale, 0);
        for (var item = 1; item <= _scale.Items; item++)
        {
            var numbers = new Item(random.Between(1, 10_000), random.Between(1_00, 100_00));
            yield return new(_keys.Item(item), Row.Of(numbers, random.Text(14, 24), random.Description()));
        }
    }

    private IEnumerable<Entry> Stocks()
    {
        for (var item = 1; item <= _scale.Items; item++)
        {
            var numbers = new Stock(_random.Between(10, 100), 0, 0, 0);
            var information = Enumerable.Range(0, TpccScale.Districts).Select(_ => _random.Text(24, 24));
            yield return new(_keys.Stock(item), Row.Of(numbers, [.. information, _random.Description()]));
        }
    }

    private IEnumerable<Entry> Customers(int district)
    {
        var names = new List<(int Last, string First, int Customer)>();
        for (var customer = 1; customer <= _scale.Customers; customer++)
        {
            var (last, first) = (customer <= _scale.LastNames ? customer - 1 : _random.LoadedName(), _random.Text(8, 16));
            names.Add((last, first, customer));
            var numbers = new Customer(Loaded, CreditLimit, _random.Between(0, 5000));
            string[] text =
            [
                _random.Percent(10) ? Customer.BadCredit : Customer.GoodCredit, first, "OE", TpccRandom.LastName(last),
                .. _random.Address(), _random.Numeral(16),
            ];
            yield return new(_keys.Customer(district, customer), Row.Of(numbers, text));
            var account = new Account(-FirstPayment, FirstPayment, Payments: 1, Deliveries: 0);
            yield return new(_keys.Account(district, customer), Row.Of(account, _random.Text(300, Account.LongestData)));
            yield return new(
                _keys.History(new CustomerId(warehouse, district, customer), account.Payments),
                Row.Of(new History(district, Loaded, FirstPayment), _random.Text(12, 24)));
        }

        foreach (var family in names.OrderBy(name => name.First, StringComparer.Ordinal).GroupBy(name => name.Last))
        {
            int[] customers = [.. family.Select(name => name.Customer)];
            yield return new(_keys.Namesakes(district, family.Key), MemoryMarshal.AsBytes(customers.AsSpan()).ToArray());
        }
    }

    private IEnumerable<Entry> Orders(int district)
    {
        yield return new(_keys.NextDelivery(district), Row.Of(_scale.FirstUndelivered));
        var customers = _random.Permutation(_scale.Customers);
        for (var order = 1; order <= _scale.Orders; order++)
        {
            var isNew = order >= _scale.FirstUndelivered;
            var customer = customers[(order - 1) % customers.Length];
            var lines = _random.Between(TpccScale.FewestLines, TpccScale.MostLines);
            var carrier = isNew ? 0 : _random.Between(1, Delivery.Carriers);
            yield return new(_keys.Order(district, order), Row.Of(new Order(customer, Loaded, carrier, lines, IsAllLocal: true)));
            yield return new(_keys.CustomerOrder(district, customer, order), Row.Of(lines));
            if (isNew)
                yield return new(_keys.NewOrder(district, order), default(Bytes));
            for (var line = 1; line <= lines; line++)
            {
                var (delivered, amount) = isNew ? (0, _random.Between(1, 9999_99)) : (Loaded, 0);
                var numbers = new OrderLine(_random.Between(1, _scale.Items), warehouse, delivered, Quantity: 5, amount);
                yield return new(_keys.OrderLine(district, order, line), Row.Of(numbers, _random.Text(24, 24)));
            }
        }
    }
}
