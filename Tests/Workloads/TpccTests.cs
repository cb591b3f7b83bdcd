using K2Fast.Client;
using K2Fast.Tests.Support;
using K2Fast.Workloads;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Tests.Workloads;

/// <summary>TPC-C on a real node, with two small warehouses of each test's own.</summary>
internal sealed class TpccTests
{
    private const long Now = 77;

    /// <summary>Orders 15 to 20 await delivery.</summary>
    private static readonly TpccScale Scale = new(Items: 100, Customers: 20, Orders: 20);

    private TestNode _node;
    private K2Client _db;
    private K2Transactions _store;
    private TpccDatabase _database;

    private WarehouseKeys Home => _database[1];

    [OneTimeSetUp]
    public async Task StartNode()
    {
        _node = new TestNode();
        _db = await K2Client.ConnectAsync(_node.Address);
        _store = new K2Transactions(_db);
    }

    [OneTimeTearDown]
    public async Task StopNode()
    {
        await _db.DisposeAsync();
        _node.Dispose();
    }

    [SetUp]
    public Task Load()
    {
        _database = Spread(usesIncrements: true);
        return Bulk.PutAsync(_db, _database.FirstRows(1).Concat(_database.FirstRows(2)), _ => { }, default);
    }

    [Test]
    public async Task Concurrent_terminals_keep_the_conditions_and_each_commit_counts_once([Values] bool usesIncrements)
    {
        _database = Spread(usesIncrements);
        var committed = (await Task.WhenAll(Enumerable.Range(0, 8).Select(RunTerminalAsync))).SelectMany(own => own).ToArray();

        Assert.That((await Consistency.CheckAsync(_database, _store)).Holds);
        var accounts = await RowsAsync<Account>('A');
        var orders = committed.OfType<NewOrder>().ToArray();
        var paid = committed.OfType<Payment>().Sum(payment => (long)payment.Amount) + (accounts.Count * 10_00L);
        Assert.That((await RowsAsync<int>('X')).Sum(next => next - Scale.Orders - 1), Is.EqualTo(orders.Length));
        Assert.That((await _db.GetManyAsync([Home.WarehouseYtd, _database[2].WarehouseYtd])).Sum(Total.Read), Is.EqualTo(paid));
        Assert.That((await RowsAsync<History>('H')).Sum(history => (long)history.Amount), Is.EqualTo(paid));
        Assert.That(
            (await RowsAsync<Stock>('S')).Sum(stock => stock.Ytd),
            Is.EqualTo(orders.SelectMany(order => order.Lines).Sum(line => line.Quantity)));
        Assert.That(
            accounts.Sum(account => account.Balance) + paid,
            Is.EqualTo((await RowsAsync<OrderLine>('L')).Where(line => line.Delivered != 0).Sum(line => (long)line.Amount)));

        async Task<List<TpccTransaction>> RunTerminalAsync(int number)
        {
            var terminal = new Terminal(_database, (number % 2) + 1, (ulong)number);
            var own = new List<TpccTransaction>();
            while (own.Count < 50)
            {
                if (terminal.Next() is var next && await next.RunAsync(_database, _store, Now))
                    own.Add(next);
            }

            return own;
        }
    }

    [TestCase("a lost payment", "condition 1")]
    [TestCase("a lost order", "condition 2")]
    [TestCase("a lost last new order", "condition 2")]
    [TestCase("a lost new order", "condition 3")]
    [TestCase("a lost line", "condition 4")]
    [TestCase("a lost order number", "is missing")]
    public async Task Each_condition_can_fail(string damage, string finding)
    {
        Assert.That((await Consistency.CheckAsync(_database, _store)).Holds);
        var keys = _database[2];
        await (damage switch
        {
            "a lost payment" => _db.PutAsync(keys.DistrictYtd(10), Total.Of(0)),
            "a lost order" => _db.DeleteAsync(keys.Order(10, 20)),
            "a lost last new order" => _db.DeleteAsync(keys.NewOrder(10, 20)),
            "a lost new order" => _db.DeleteAsync(keys.NewOrder(10, 17)),
            "a lost line" => _db.DeleteAsync(keys.OrderLine(10, 3, 2)),
            _ => _db.DeleteAsync(keys.NextOrder(10)),
        });

        var verdict = await Consistency.CheckAsync(_database, _store);

        Assert.That(verdict.Holds, Is.False);
        Assert.That(verdict.Detail, Does.StartWith("warehouse 2").And.Contain(finding));
    }

    [Test]
    public async Task A_new_order_takes_stock_for_each_line_and_becomes_the_customers_last()
    {
        await _db.PutAsync(Home.Stock(5), (await ReadAsync<Stock>(Home.Stock(5))).With(new Stock(20, 0, 0, 0)));
        var price = (await ReadAsync<Item>(Home.Item(5))).Numbers.Price;

        await new NewOrder(1, 3, 9, [new(5, 1, 10), new(5, 1, 1), new(5, 2, 4)]).RunAsync(_database, _store, Now);

        Assert.That((await ReadAsync<Stock>(Home.Stock(5))).Numbers, Is.EqualTo(new Stock(20 - 10 - 1 + 91, 11, 2, 0)));
        Assert.That((await ReadAsync<Stock>(_database[2].Stock(5))).Numbers.RemoteOrders, Is.EqualTo(1));
        var status = await _store.ReadAsync(reader => new OrderStatus(new(1, 3, 9, false)).FindAsync(_database, reader));
        Assert.That((status!.Number, status.Order), Is.EqualTo((21, new Order(9, Now, 0, 3, IsAllLocal: false))));
        Assert.That(status.Lines.Select(line => line.Amount), Is.EqualTo(new[] { 10 * price, price, 4 * price }));
    }

    [Test]
    public async Task A_new_order_for_an_unused_item_leaves_nothing()
    {
        var before = await _db.ScanAsync(Home.All).ToArrayAsync();

        Assert.That(await new NewOrder(1, 3, 9, [new(5, 1, 1), new(101, 1, 1)]).RunAsync(_database, _store, Now), Is.False);

        Assert.That((await _db.ScanAsync(Home.All).ToArrayAsync()).SequenceEqual(before));
    }

    [Test]
    public async Task A_payment_by_name_goes_to_the_middle_namesake()
    {
        var keys = Enumerable.Range(1, Scale.Customers).Select(customer => _database[2].Customer(4, customer)).ToArray();
        var customers = (await _db.GetManyAsync(keys)).Select(Row.Read<Customer>).ToArray();
        for (var name = 0; name < Scale.LastNames; name++)
        {
            var namesakes = Enumerable.Range(0, keys.Length)
                .Where(i => customers[i].TextAt(Customer.LastNameColumn) == TpccRandom.LastName(name))
                .OrderBy(i => customers[i].TextAt(Customer.FirstNameColumn), StringComparer.Ordinal).ToArray();

            await new Payment(1, 1, new CustomerChoice(2, 4, name, IsByName: true), 5_00).RunAsync(_database, _store, Now);

            var payer = 1 + namesakes[(int)Math.Ceiling(namesakes.Length / 2.0) - 1];
            Assert.That((await ReadAsync<Account>(_database[2].Account(4, payer))).Numbers.Balance, Is.EqualTo(-15_00));
        }
    }

    [Test]
    public async Task A_payment_does_not_wait_for_another_of_its_district()
    {
        await using var open = await _db.BeginAsync();
        open.Increment(Home.WarehouseYtd, 1_00);
        open.Increment(Home.DistrictYtd(4), 1_00);
        await open.FlushAsync();

        await new Payment(1, 4, new CustomerChoice(1, 4, 9, IsByName: false), 5_00).RunAsync(_database, _store, Now);
        await open.CommitAsync();

        Assert.That(Total.Read(await _db.GetAsync(Home.DistrictYtd(4))), Is.EqualTo((Scale.Customers * 10_00) + 6_00));
    }

    [Test]
    public async Task A_payment_with_bad_credit_is_noted_in_front_of_the_customers_data()
    {
        await _db.PutAsync(Home.Customer(4, 9), Row.Of(default(Customer), Customer.BadCredit));
        await _db.PutAsync(Home.Account(4, 9), Row.Of(default(Account), new string('y', 500)));

        await new Payment(1, 4, new CustomerChoice(1, 4, 9, IsByName: false), 5_00).RunAsync(_database, _store, Now);

        var data = (await ReadAsync<Account>(Home.Account(4, 9))).Text.ToString();
        Assert.That(data, Is.EqualTo("9 4 1 4 1 500 ".PadRight(500, 'y')));
    }

    [Test]
    public async Task Delivery_takes_the_oldest_orders_and_skips_a_district_with_none()
    {
        await new Delivery(1, Carrier: 4).RunAsync(_database, _store, Now);
        var waiting = await _db.ScanAsync(Home.NewOrders(7)).Select(row => WarehouseKeys.LastNumberOf(row.Key)).ToArrayAsync();
        Assert.That(waiting, Is.EqualTo(Enumerable.Range(16, 5)));

        for (var i = 0; i < 7; i++)
            await new Delivery(1, Carrier: 4).RunAsync(_database, _store, Now);
        await new NewOrder(1, 7, 9, [new(5, 1, 1)]).RunAsync(_database, _store, Now);
        await new Delivery(1, Carrier: 6).RunAsync(_database, _store, Now);

        Assert.That((await ReadAsync<Order>(Home.Order(7, 21))).Numbers.Carrier, Is.EqualTo(6));
        Assert.That((await ReadAsync<OrderLine>(Home.OrderLine(7, 21, 1))).Numbers.Delivered, Is.EqualTo(Now));
        Assert.That((await Consistency.CheckAsync(_database, _store)).Holds);
    }

    [Test]
    public async Task Stock_level_counts_each_low_item_of_the_last_twenty_orders_once()
    {
        for (var item = 1; item <= 21; item++)
            await new NewOrder(1, 3, 9, [new(item, 1, 1), new(50, 1, 1)]).RunAsync(_database, _store, Now);
        foreach (var (item, quantity) in new[] { (1, 5), (2, 5), (21, 5), (50, 5), (10, 6) })
            await _db.PutAsync(Home.Stock(item), Row.Of(new Stock(quantity, 0, 0, 0)));

        var low = await _store.ReadAsync(reader => new StockLevel(1, 3, Threshold: 6).CountAsync(_database, reader));

        Assert.That(low, Is.EqualTo(3));
    }

    [Test]
    public async Task Reading_many_for_update_claims_those_keys_and_not_the_others()
    {
        await using var first = await _db.BeginAsync();
        var values = await first.GetManyForUpdateAsync([Home.Stock(1), Home.Stock(101)], [Home.Item(1)]);

        // Were the item claimed too, this would wait for the commit.
        Assert.That(await _db.GetAsync(Home.Item(1)), Is.EqualTo(values[2]));
        var later = _db.GetAsync(Home.Stock(101)).AsTask();
        await _db.GetAsync(Home.Item(1));
        first.Put(Home.Stock(101), "new");
        await first.CommitAsync();

        Assert.That(values.Select(value => value is null), Is.EqualTo(new[] { false, true, false }));
        Assert.That((await later)?.ToString(), Is.EqualTo("new"));
    }

    private static TpccDatabase Spread(bool usesIncrements) =>
        TpccDatabase.Spread(Scale, 2, [$"{TestContext.CurrentContext.Test.ID}/"], usesIncrements);

    private async Task<Row<T>> ReadAsync<T>(Bytes key)
        where T : unmanaged => Row.Read<T>(await _db.GetAsync(key));

    /// <summary>A table's rows in both warehouses.</summary>
    private async Task<List<T>> RowsAsync<T>(char table)
        where T : unmanaged => await _db.ScanAsync(KeyRange.Prefix($"{_database[1].All.From}{table}"))
        .Concat(_db.ScanAsync(KeyRange.Prefix($"{_database[2].All.From}{table}")))
        .Select(row => Row.Read<T>(row.Value).Numbers).ToListAsync();
}
