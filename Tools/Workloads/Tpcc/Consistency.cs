using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>The specification's four consistency conditions. None of them spans two warehouses.</summary>
internal static class Consistency
{
    private const int PageRows = 4096;

    /// <summary>Checks each warehouse in a read-only transaction of its own, so clients may still be running.</summary>
    public static Task<Verdict> CheckAsync(TpccDatabase database, ITransactions store) => CheckAsync(database, _ => store);

    /// <summary>The same, with a way in for each warehouse.</summary>
    public static async Task<Verdict> CheckAsync(TpccDatabase database, Func<int, ITransactions> storeOf)
    {
        for (var warehouse = 1; warehouse <= database.Warehouses; warehouse++)
        {
            if (await storeOf(warehouse).ReadAsync(snapshot => FindFaultAsync(database[warehouse], snapshot)) is { } fault)
                return new Verdict(false, $"warehouse {warehouse} {fault}");
        }

        return new Verdict(true, "every warehouse meets the four consistency conditions");
    }

    /// <summary>The first condition that a warehouse breaks, or null.</summary>
    public static async Task<string?> FindFaultAsync(WarehouseKeys keys, IReader snapshot)
    {
        try
        {
            var totals = await snapshot.GetManyAsync(
                [keys.WarehouseYtd, .. Enumerable.Range(1, TpccScale.Districts).Select(keys.DistrictYtd)]);
            var (ytd, districtsYtd) = (Total.Read(totals[0]), totals[1..].Sum(Total.Read));
            if (ytd != districtsYtd)
                return $"breaks condition 1: it has taken {ytd:N0} cents, and its districts {districtsYtd:N0}";

            for (var district = 1; district <= TpccScale.Districts; district++)
            {
                if (await FindFaultAsync(keys, snapshot, district) is { } fault)
                    return fault;
            }

            return null;
        }
        catch (InvalidDataException damage)
        {
            return $"cannot be checked: {damage.Message}";
        }
    }

    private static async Task<string?> FindFaultAsync(WarehouseKeys keys, IReader snapshot, int district)
    {
        var nextOrder = Row.Read<int>(await snapshot.GetAsync(keys.NextOrder(district))).Numbers;
        long ordered = 0;
        var orders = await SurveyAsync(snapshot, keys.Orders(district), row => ordered += Row.Read<Order>(row).Numbers.Lines);
        var waiting = await SurveyAsync(snapshot, keys.NewOrders(district));
        var lines = await SurveyAsync(snapshot, keys.OrderLines(district));

        if (orders.Last != nextOrder - 1)
            return $"breaks condition 2: district {district} will give out order {nextOrder}, but its last is {orders.Last}";
        if (waiting.Count > 0 && waiting.Last != orders.Last)
            return $"breaks condition 2: district {district} has order {orders.Last} last, but new order {waiting.Last}";
        if (waiting.Count > 0 && waiting.Count != waiting.Last - waiting.First + 1)
            return $"breaks condition 3: district {district} has a gap in new orders {waiting.First} to {waiting.Last}";
        return lines.Count == ordered
            ? null
            : $"breaks condition 4: the orders of district {district} count {ordered:N0} lines, but it has {lines.Count:N0}";
    }

    /// <summary>How many rows a range has, and the last numbers of its first and last keys.</summary>
    private static async Task<(long Count, int First, int Last)> SurveyAsync(
        IReader snapshot, KeyRange range, Action<Bytes>? visit = null)
    {
        (long Count, int First, int Last) survey = default;
        while (true)
        {
            var page = await snapshot.ScanAsync(range, PageRows);
            foreach (var (key, value) in page)
            {
                var number = WarehouseKeys.LastNumberOf(key);
                survey = (survey.Count + 1, survey.Count == 0 ? number : survey.First, number);
                visit?.Invoke(value);
            }

            if (page.Count < PageRows)
                return survey;
            range = range with { From = (byte[])[.. page[^1].Key.Span, 0] };
        }
    }
}
