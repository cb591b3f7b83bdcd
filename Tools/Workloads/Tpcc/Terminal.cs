namespace K2Fast.Workloads.Tpcc;

/// <summary>Draws one client's transactions: 45% New-Order, 43% Payment, and 4% of each of the others.</summary>
internal sealed class Terminal
{
    private readonly TpccDatabase _database;
    private readonly TpccRandom _random;
    private readonly int _home;

    /// <summary>The district whose stock level it asks for.</summary>
    private readonly int _ownDistrict;

    public Terminal(TpccDatabase database, int warehouse, ulong seed)
    {
        (_database, _home, _random) = (database, warehouse, new TpccRandom(database.Scale, seed));
        _ownDistrict = _random.District();
    }

    public TpccTransaction Next() => _random.Between(1, 100) switch
    {
        <= 45 => NextOrder(),
        <= 88 => NextPayment(),
        <= 92 => NextStatus(),
        <= 96 => new Delivery(_home, _random.Between(1, Delivery.Carriers)),
        _ => NextStockLevel(),
    };

    /// <summary>One of the two transactions that only read.</summary>
    public TpccTransaction NextRead() => _random.Percent(50) ? NextStatus() : NextStockLevel();

    private OrderStatus NextStatus() => new(NextCustomer(_home, _random.District()));

    private StockLevel NextStockLevel() => new(_home, _ownDistrict, _random.Between(10, 20));

    private NewOrder NextOrder()
    {
        var lines = new NewOrder.Line[_random.Between(TpccScale.FewestLines, TpccScale.MostLines)];
        foreach (ref var line in lines.AsSpan())
            line = new NewOrder.Line(_random.Item(), _random.Percent(1) ? OtherWarehouse() : _home, _random.Between(1, 10));
        if (_random.Percent(1))
            lines[^1] = lines[^1] with { Item = _database.Scale.Items + 1 };
        return new NewOrder(_home, _random.District(), _random.Customer(), lines);
    }

    private Payment NextPayment()
    {
        var district = _random.District();
        var payer = _random.Percent(15) ? NextCustomer(OtherWarehouse(), _random.District()) : NextCustomer(_home, district);
        return new Payment(_home, district, payer, _random.Between(1_00, 5000_00));
    }

    private CustomerChoice NextCustomer(int warehouse, int district) => _random.Percent(60)
        ? new CustomerChoice(warehouse, district, _random.WantedName(), IsByName: true)
        : new CustomerChoice(warehouse, district, _random.Customer(), IsByName: false);

    private int OtherWarehouse() => _database.Warehouses == 1
        ? _home
        : ((_home - 1 + _random.Between(1, _database.Warehouses - 1)) % _database.Warehouses) + 1;
}
