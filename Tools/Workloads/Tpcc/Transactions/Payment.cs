using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>Books a customer's payment, in one round trip and the commit. Finding the customer by name takes another.</summary>
internal sealed record Payment(int Warehouse, int District, CustomerChoice Payer, int Amount) : TpccTransaction(Warehouse)
{
    public override IEnumerable<int> RemoteWarehouses => Payer.Warehouse == Warehouse ? [] : [Payer.Warehouse];

    public override Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now) => store.RunAsync(async writer =>
    {
        var (home, payersHome) = (database[Warehouse], database[Payer.Warehouse]);
        Bytes[] totals = [home.WarehouseYtd, home.DistrictYtd(District)];
        var payer = new CustomerId(Payer.Warehouse, Payer.District, Payer.Number);

        // The totals are claimed in the first round trip. By the second, a later payment would have read them.
        Bytes?[] values = [];
        if (Payer.IsByName)
        {
            var found = await writer.GetForUpdateAsync(totals, Payer.NamesakesKey(database));
            (values, payer) = (found[..^1], payer with { Number = CustomerChoice.MiddleOf(found[^1]) });
        }

        var accountKey = payersHome.Account(payer.District, payer.Number);
        Bytes[] described = [payersHome.Customer(payer.District, payer.Number), home.Warehouse, home.District(District)];
        values = [.. values, .. await writer.GetForUpdateAsync([.. totals[values.Length..], accountKey], described)];

        var account = Row.Read<Account>(values[2]);
        var credit = Row.Read<Customer>(values[3]).TextAt(Customer.CreditColumn);
        var names = $"{Row.Read<Warehouse>(values[4]).TextAt(Tpcc.Warehouse.NameColumn)}    "
            + Row.Read<District>(values[5]).TextAt(Tpcc.District.NameColumn);
        foreach (var (key, total) in totals.Zip(values))
            writer.Put(key, Row.Of(Row.Read<long>(total).Numbers + Amount));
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
