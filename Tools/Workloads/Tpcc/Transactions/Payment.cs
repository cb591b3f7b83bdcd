using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>
/// Books a customer's payment, in one round trip and the commit. Finding the customer by name takes another. With increments it
/// holds no hot key: the totals of its warehouse and district are touched only by the commit.
/// </summary>
internal sealed record Payment(int Warehouse, int District, CustomerChoice Payer, int Amount) : TpccTransaction(Warehouse)
{
    public override IEnumerable<int> RemoteWarehouses => Payer.Warehouse == Warehouse ? [] : [Payer.Warehouse];

    public override Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now) => store.RunAsync(async writer =>
    {
        var (home, payersHome) = (database[Warehouse], database[Payer.Warehouse]);
        var (warehouseYtd, districtYtd) = (home.WarehouseYtd, home.DistrictYtd(District));
        var payer = new CustomerId(Payer.Warehouse, Payer.District, Payer.Number);

        // Totals that are read are claimed in the first round trip. By the second, a later payment would have read them.
        Bytes[] totals = database.UsesIncrements ? [] : [warehouseYtd, districtYtd];
        Bytes?[] values = [];
        if (Payer.IsByName)
        {
            var found = await writer.GetForUpdateAsync(totals, Payer.NamesakesKey(database));
            (values, payer) = (found[..^1], payer with { Number = CustomerChoice.MiddleOf(found[^1]) });
        }

        var accountKey = payersHome.Account(payer.District, payer.Number);
        Bytes[] described = [payersHome.Customer(payer.District, payer.Number), home.Warehouse, home.District(District)];
        values = [.. values, .. await writer.GetForUpdateAsync([.. totals[values.Length..], accountKey], described)];

        var account = Row.Read<Account>(values[^4]);
        var credit = Row.Read<Customer>(values[^3]).TextAt(Customer.CreditColumn);
        var names = $"{Row.Read<Warehouse>(values[^2]).TextAt(Tpcc.Warehouse.NameColumn)}    "
            + Row.Read<District>(values[^1]).TextAt(Tpcc.District.NameColumn);
        if (database.UsesIncrements)
        {
            writer.Increment(warehouseYtd, Amount);
            writer.Increment(districtYtd, Amount);
        }
        else
        {
            writer.Put(warehouseYtd, Total.Of(Total.Read(values[0]) + Amount));
            writer.Put(districtYtd, Total.Of(Total.Read(values[1]) + Amount));
        }

        writer.Put(accountKey, Charge(account, payer, credit));
        writer.Put(home.History(payer, account.Numbers.Payments + 1), Row.Of(new History(District, now, Amount), names));
        return true;
    });

    private Bytes Charge(Row<Account> account, CustomerId payer, string credit)
    {
        var before = account.Numbers;
        var after = before with
        {
            Balance = before.Balance - Amount,
            YtdPayment = before.YtdPayment + Amount,
            Payments = before.Payments + 1,
        };
        if (credit != Customer.BadCredit)
            return account.With(after);

        var data = $"{payer.Number} {payer.District} {payer.Warehouse} {District} {Warehouse} {Amount} {account.Text}";
        return Row.Of(after, data[..Math.Min(data.Length, Account.LongestData)]);
    }
}
