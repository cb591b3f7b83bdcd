using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>Books a customer's payment, in one round trip and the commit. Finding the customer by name takes another.</summary>
internal sealed record Payment(int Warehouse, int District, CustomerChoice Payer, int Amount) : TpccTransaction(Warehouse)
{
    public override IEnumerable<int> RemoteWarehouses => Payer.Warehouse == Warehouse ? [] : [Payer.Warehouse];

    public override Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now) => store.RunAsync(async writer =>
    {
        var (home, payersHome) = (database[Warehouse], database[Payer.Warehouse]);
        Bytes[] offices = [home.Warehouse, home.District(District)];
        var payer = new CustomerId(Payer.Warehouse, Payer.District, Payer.Number);
        Bytes?[] values;
        if (Payer.IsByName)
        {
            values = await writer.GetForUpdateAsync(offices, Payer.NamesakesKey(database));
            payer = payer with { Number = CustomerChoice.MiddleOf(values[2]) };
            values[2] = (await writer.GetForUpdateAsync([payersHome.Customer(payer.District, payer.Number)]))[0];
        }
        else
        {
            values = await writer.GetForUpdateAsync([.. offices, payersHome.Customer(payer.District, payer.Number)]);
        }

        var warehouse = Row.Read<Warehouse>(values[0]);
        var district = Row.Read<District>(values[1]);
        var customer = Row.Read<Customer>(values[2]);
        var names = $"{warehouse.TextAt(Tpcc.Warehouse.NameColumn)}    {district.TextAt(Tpcc.District.NameColumn)}";
        writer.Put(offices[0], warehouse.With(warehouse.Numbers with { Ytd = warehouse.Numbers.Ytd + Amount }));
        writer.Put(offices[1], district.With(district.Numbers with { Ytd = district.Numbers.Ytd + Amount }));
        writer.Put(payersHome.Customer(payer.District, payer.Number), Charge(customer, payer));
        writer.Put(home.History(payer, customer.Numbers.Payments + 1), Row.Of(new History(District, now, Amount), names));
        return true;
    });

    private Bytes Charge(Row<Customer> customer, CustomerId payer)
    {
        var before = customer.Numbers;
        var after = before with
        {
            Balance = before.Balance - Amount,
            YtdPayment = before.YtdPayment + Amount,
            Payments = before.Payments + 1,
        };
        if (customer.TextAt(Customer.CreditColumn) != Customer.BadCredit)
            return customer.With(after);

        var data = $"{payer.Number} {payer.District} {payer.Warehouse} {District} {Warehouse} {Amount} "
            + customer.TextAt(Customer.DataColumn);
        return customer.With(after, data[..Math.Min(data.Length, Customer.LongestData)]);
    }
}
