using System.Diagnostics;
using K2Fast.Workloads;
using K2Fast.Workloads.Tpcc;
using Npgsql;

namespace K2Fast.Perf;

/// <summary>
/// One terminal's connection to PostgreSQL. Each transaction is one prepared statement and one round trip, commit included, so
/// a row is locked by the update itself and never while the client thinks.
/// </summary>
/// <remarks>
/// It runs at READ COMMITTED, the weakest level that keeps the consistency conditions. A statement reads one snapshot, and an
/// update that has waited for a row works on its newest version, so nothing is retried but a deadlock.
/// </remarks>
internal sealed class TpccSession(NpgsqlConnection connection, Turns turns) : IAsyncDisposable
{
    /// <summary>An unused item has no price, so its line is refused, and the order rolls back.</summary>
    private const string EnterOrder = """
        WITH office AS (UPDATE next_order SET o = o + 1 WHERE w = $1 AND d = $2 RETURNING o - 1 AS o),
        wanted AS (SELECT * FROM unnest($5, $6, $7) WITH ORDINALITY AS t (i, supplier, quantity, n)),
        taken AS (
            UPDATE stock s SET
                quantity = s.quantity - t.quantity + CASE WHEN s.quantity - t.quantity < 10 THEN 91 ELSE 0 END,
                ytd = ytd + t.quantity, orders = orders + t.lines,
                remote_orders = remote_orders + CASE WHEN w = $1 THEN 0 ELSE t.lines END
            FROM (SELECT supplier, i, sum(quantity) AS quantity, count(*) AS lines FROM wanted GROUP BY 1, 2 ORDER BY 1, 2) t
            WHERE s.w = t.supplier AND s.i = t.i
            RETURNING s.w, s.i, CASE $2 WHEN 1 THEN info_1 WHEN 2 THEN info_2 WHEN 3 THEN info_3 WHEN 4 THEN info_4
                WHEN 5 THEN info_5 WHEN 6 THEN info_6 WHEN 7 THEN info_7 WHEN 8 THEN info_8 WHEN 9 THEN info_9
                ELSE info_10 END AS info),
        entered AS (INSERT INTO orders SELECT $1, $2, o, $3, $4, 0, cardinality($5), $1 = ALL ($6) FROM office),
        queued AS (INSERT INTO new_order SELECT $1, $2, o FROM office),
        lines AS (
            INSERT INTO order_line
            SELECT $1, $2, (SELECT o FROM office), n, i, supplier, 0, quantity, quantity * (SELECT price FROM item WHERE i = t.i),
                (SELECT info FROM taken WHERE w = t.supplier AND i = t.i)
            FROM wanted t RETURNING amount)
        SELECT o, district.tax, warehouse.tax, discount, last, credit, (SELECT sum(amount) FROM lines)
        FROM office, warehouse JOIN district USING (w) JOIN customer USING (w, d) WHERE w = $1 AND d = $2 AND c = $3
        """;

    /// <summary>The lock makes a Delivery that has waited for another take the next order, and not none.</summary>
    private const string Deliver = """
        WITH oldest AS MATERIALIZED (
            SELECT d, (SELECT o FROM new_order WHERE w = $1 AND d = t.d ORDER BY o LIMIT 1 FOR UPDATE) AS o
            FROM generate_series(1, 10) AS t (d)),
        sent AS (DELETE FROM new_order n USING oldest t WHERE n.w = $1 AND n.d = t.d AND n.o = t.o RETURNING n.d, n.o),
        carried AS (
            UPDATE orders x SET carrier = $2 FROM sent t WHERE x.w = $1 AND x.d = t.d AND x.o = t.o RETURNING x.d, x.c),
        lines AS (
            UPDATE order_line l SET delivered = $3 FROM sent t WHERE l.w = $1 AND l.d = t.d AND l.o = t.o RETURNING l.d, amount)
        UPDATE account x SET balance = balance + (SELECT sum(amount) FROM lines WHERE d = t.d), deliveries = deliveries + 1
        FROM carried t WHERE x.w = $1 AND x.d = t.d AND x.c = t.c
        """;

    private const string CountLowStock = """
        WITH office AS (SELECT o AS next_order FROM next_order WHERE w = $1 AND d = $2)
        SELECT count(*)
        FROM (SELECT DISTINCT i FROM order_line WHERE w = $1 AND d = $2
            AND o >= (SELECT next_order - 20 FROM office) AND o < (SELECT next_order FROM office)) t
        WHERE (SELECT quantity FROM stock WHERE w = $1 AND i = t.i) < $3
        """;

    private const string ByNumber = "$3";

    private const string ByName = """
        (SELECT (array_agg(c ORDER BY first))[(count(*)::int + 1) / 2] FROM customer WHERE w = $1 AND d = $2 AND last = $3)
        """;

    private static readonly string PayByNumber = Pay(ByNumber);
    private static readonly string PayByName = Pay(ByName);
    private static readonly string StatusByNumber = Status(ByNumber);
    private static readonly string StatusByName = Status(ByName);

    private readonly Dictionary<string, NpgsqlCommand> _prepared = new(ReferenceEqualityComparer.Instance);

    public static async Task<TpccSession> OpenAsync(NpgsqlDataSource connections, Turns turns)
    {
        var connection = await connections.OpenConnectionAsync();
        await PostgresStore.ExecuteAsync(connection, "SET default_transaction_isolation = 'read committed'");
        return new TpccSession(connection, turns);
    }

    /// <summary>Runs it again after each conflict. False is a New-Order that named an unused item.</summary>
    public Task<bool> RunAsync(TpccTransaction transaction, long now) => transaction switch
    {
        NewOrder it => RunAsync(EnterOrder,
        [
            it.Warehouse, it.District, it.Customer, now, Column(it, line => line.Item), Column(it, line => line.Supplier),
            Column(it, line => line.Quantity),
        ]),
        Payment it => RunAsync(it.Payer.IsByName ? PayByName : PayByNumber,
            [.. Of(it.Payer), it.Warehouse, it.District, it.Amount, now]),
        OrderStatus it => RunAsync(it.Buyer.IsByName ? StatusByName : StatusByNumber, Of(it.Buyer)),
        Delivery it => RunAsync(Deliver, [it.Warehouse, it.Carrier, now]),
        StockLevel it => RunAsync(CountLowStock, [it.Warehouse, it.District, it.Threshold]),
        _ => throw new UnreachableException(),
    };

    /// <summary>The connection goes back to the pool, where other workloads need it to be serializable.</summary>
    public async ValueTask DisposeAsync()
    {
        await using (connection)
            await PostgresStore.ExecuteAsync(connection, "RESET default_transaction_isolation");
    }

    /// <summary>Each update depends on the one before, so the hottest row, the warehouse's total, is locked last.</summary>
    private static string Pay(string customer) => $"""
        WITH payer AS (
            UPDATE account x SET balance = balance - $6, ytd = ytd + $6, payments = payments + 1,
                data = CASE credit WHEN 'BC' THEN left(concat_ws(' ', x.c, $2, $1, $5, $4, $6, data), 500) ELSE data END
            FROM (SELECT c, first, last, credit FROM customer WHERE w = $1 AND d = $2 AND c = {customer}) t
            WHERE w = $1 AND d = $2 AND x.c = t.c RETURNING x.c, first, last, balance),
        office AS (
            UPDATE district_ytd SET ytd = ytd + $6 WHERE w = $4 AND d = $5 AND EXISTS (SELECT FROM payer)
            RETURNING (SELECT name FROM district WHERE w = $4 AND d = $5)),
        house AS (
            UPDATE warehouse_ytd SET ytd = ytd + $6 WHERE w = $4 AND EXISTS (SELECT FROM office)
            RETURNING (SELECT name FROM warehouse WHERE w = $4))
        INSERT INTO history SELECT $4, $1, $2, c, $5, $7, $6, house.name || '    ' || office.name FROM house, office, payer
        RETURNING data
        """;

    private static string Status(string customer) => $"""
        SELECT first, last, balance, t.o, entered, carrier, i, supplier, quantity, amount, delivered
        FROM customer x JOIN account USING (w, d, c),
            LATERAL (SELECT o, entered, carrier FROM orders WHERE w = $1 AND d = $2 AND c = x.c ORDER BY o DESC LIMIT 1) t,
            order_line l
        WHERE x.w = $1 AND x.d = $2 AND x.c = {customer} AND l.w = $1 AND l.d = $2 AND l.o = t.o
        """;

    private static int[] Column(NewOrder order, Func<NewOrder.Line, int> field) => [.. order.Lines.Select(field)];

    private static object[] Of(CustomerChoice choice) =>
        [choice.Warehouse, choice.District, choice.IsByName ? TpccRandom.LastName(choice.Number) : choice.Number];

    private async Task<bool> RunAsync(string statement, object[] arguments)
    {
        if (!_prepared.TryGetValue(statement, out var command))
            _prepared[statement] = command = await PrepareAsync(statement, arguments);
        for (var i = 0; i < arguments.Length; i++)
            command.Parameters[i].Value = arguments[i];

        while (true)
        {
            try
            {
                await command.ExecuteNonQueryAsync();
                return true;
            }
            catch (PostgresException failure) when (failure.SqlState == PostgresErrorCodes.NotNullViolation)
            {
                return false;
            }
            catch (PostgresException failure) when (PostgresStore.IsConflict(failure))
            {
                turns.Conflicts++;
            }
        }
    }

    private async Task<NpgsqlCommand> PrepareAsync(string statement, object[] arguments)
    {
        var command = new NpgsqlCommand(statement, connection);
        foreach (var argument in arguments)
            command.Parameters.Add(new NpgsqlParameter { Value = argument });
        await command.PrepareAsync();
        return command;
    }
}
