using System.Text;
using K2Fast.Client;
using K2Fast.Workloads;
using K2Fast.Workloads.Tpcc;
using Npgsql;
using Rows = K2Fast.Workloads.Tpcc.Row;

namespace K2Fast.Perf;

/// <summary>TPC-C's tables in PostgreSQL. They hold the rows that K2Fast is given, in the same units.</summary>
internal static class TpccTables
{
    private const string Address = "street_1 text, street_2 text, city text, state text, zip text";

    /// <summary>Room in a page lets an update leave the indexes alone.</summary>
    private const string Tables = $"""
        CREATE TABLE warehouse (w int, tax int, name text, {Address});
        CREATE TABLE warehouse_ytd (w int, ytd bigint) WITH (fillfactor = 10);
        CREATE TABLE district (w int, d int, tax int, name text, {Address});
        CREATE TABLE district_ytd (w int, d int, ytd bigint) WITH (fillfactor = 10);
        CREATE TABLE next_order (w int, d int, o int) WITH (fillfactor = 10);
        CREATE TABLE customer (
            w int, d int, c int, since bigint, credit_limit bigint, discount int, credit text, first text, middle text, last text,
            {Address}, phone text);
        CREATE TABLE account (w int, d int, c int, balance bigint, ytd bigint, payments int, deliveries int, data text)
            WITH (fillfactor = 80);
        CREATE TABLE history (w int, payer_w int, payer_d int, c int, d int, date bigint, amount int, data text);
        CREATE TABLE orders (w int, d int, o int, c int, entered bigint, carrier int, lines int, is_all_local bool)
            WITH (fillfactor = 90);
        CREATE TABLE new_order (w int, d int, o int);
        CREATE TABLE order_line (
            w int, d int, o int, n int, i int, supplier int, delivered bigint, quantity int, amount int NOT NULL, info text)
            WITH (fillfactor = 90);
        CREATE TABLE item (i int, image int, price int, name text, data text);
        CREATE TABLE stock (
            w int, i int, quantity int, ytd int, orders int, remote_orders int, info_1 text, info_2 text, info_3 text,
            info_4 text, info_5 text, info_6 text, info_7 text, info_8 text, info_9 text, info_10 text, data text)
            WITH (fillfactor = 80)
        """;

    private const string Indexes = """
        ALTER TABLE warehouse ADD PRIMARY KEY (w);
        ALTER TABLE warehouse_ytd ADD PRIMARY KEY (w);
        ALTER TABLE district ADD PRIMARY KEY (w, d);
        ALTER TABLE district_ytd ADD PRIMARY KEY (w, d);
        ALTER TABLE next_order ADD PRIMARY KEY (w, d);
        ALTER TABLE customer ADD PRIMARY KEY (w, d, c);
        ALTER TABLE account ADD PRIMARY KEY (w, d, c);
        ALTER TABLE orders ADD PRIMARY KEY (w, d, o);
        ALTER TABLE new_order ADD PRIMARY KEY (w, d, o);
        ALTER TABLE order_line ADD PRIMARY KEY (w, d, o, n);
        ALTER TABLE item ADD PRIMARY KEY (i);
        ALTER TABLE stock ADD PRIMARY KEY (w, i);
        CREATE INDEX ON customer (w, d, last, first) INCLUDE (c);
        CREATE INDEX ON orders (w, d, c, o)
        """;

    private const string FirstFault = """
        SELECT format('warehouse %s breaks condition %s in district %s', w, condition, d)
        FROM next_order t,
            LATERAL (SELECT max(o) AS last, sum(lines) AS lines FROM orders WHERE w = t.w AND d = t.d) o,
            LATERAL (SELECT min(o) AS first, max(o) AS last, count(*) FROM new_order WHERE w = t.w AND d = t.d) n,
            LATERAL (VALUES
                (1, (SELECT ytd FROM warehouse_ytd WHERE w = t.w) = (SELECT sum(ytd) FROM district_ytd WHERE w = t.w)),
                (2, o.last = t.o - 1 AND (n.count = 0 OR n.last = o.last)),
                (3, n.count = 0 OR n.count = n.last - n.first + 1),
                (4, o.lines = (SELECT count(*) FROM order_line WHERE w = t.w AND d = t.d))) AS checks (condition, holds)
        WHERE holds IS NOT TRUE LIMIT 1
        """;

    public static async Task CreateAsync(NpgsqlDataSource connections, TpccDatabase database, CancellationToken cancellation)
    {
        await ExecuteAsync(Tables);
        await Parallel.ForAsync(1, database.Warehouses + 1, cancellation, async (warehouse, stop) =>
        {
            await using var connection = await connections.OpenConnectionAsync(stop);
            var lines = database.FirstRows(warehouse).Select(row => LineOf(database, warehouse, row.Key, row.Value));
            foreach (var table in lines.Where(line => line.Table != "").GroupBy(line => line.Table, line => line.Text))
            {
                await using var copy = await connection.BeginTextImportAsync(
                    $"COPY {table.Key} FROM STDIN (DELIMITER '{Rows.Separator}')", stop);
                foreach (var line in table)
                    await copy.WriteLineAsync(line);
            }
        });
        await ExecuteAsync(Indexes);
        await ExecuteAsync("VACUUM ANALYZE");

        async Task ExecuteAsync(string statements)
        {
            await using var command = connections.CreateCommand(statements);
            await command.ExecuteNonQueryAsync(cancellation);
        }
    }

    public static async Task<Verdict> CheckAsync(NpgsqlDataSource connections, CancellationToken cancellation)
    {
        await using var command = connections.CreateCommand(FirstFault);
        return await command.ExecuteScalarAsync(cancellation) is string fault
            ? new Verdict(false, fault)
            : new Verdict(true, "every warehouse meets the four consistency conditions");
    }

    /// <summary>No table is named for the entries of K2Fast's own indexes, and for its further copies of the items.</summary>
    private static (string Table, string Text) LineOf(TpccDatabase database, int w, Bytes key, Bytes value)
    {
        var (table, numbers) = database[w].Parse(key);
        var id = string.Join(Rows.Separator, [w, .. numbers]);
        return table switch
        {
            'W' => ("warehouse", Line<Warehouse>(it => $"{id}|{it.Tax}")),
            'Y' => ("warehouse_ytd", $"{id}|{Total.Read(value)}"),
            'D' => ("district", Line<District>(it => $"{id}|{it.Tax}")),
            'T' => ("district_ytd", $"{id}|{Total.Read(value)}"),
            'X' => ("next_order", Line<int>(it => $"{id}|{it}")),
            'C' => ("customer", Line<Customer>(it => $"{id}|{it.Since}|{it.CreditLimit}|{it.Discount}")),
            'A' => ("account", Line<Account>(it => $"{id}|{it.Balance}|{it.YtdPayment}|{it.Payments}|{it.Deliveries}")),
            'H' => ("history", Line<History>(it => $"{id[..id.LastIndexOf('|')]}|{it.District}|{it.Date}|{it.Amount}")),
            'O' => ("orders", Line<Order>(it => $"{id}|{it.Customer}|{it.Entered}|{it.Carrier}|{it.Lines}|{it.IsAllLocal}")),
            'N' => ("new_order", id),
            'L' => ("order_line", Line<OrderLine>(it =>
                $"{id}|{it.Item}|{it.Supplier}|{it.Delivered}|{it.Quantity}|{it.Amount}")),
            'I' when w == 1 => ("item", Line<Item>(it => $"{numbers[0]}|{it.Image}|{it.Price}")),
            'S' => ("stock", Line<Stock>(it => $"{id}|{it.Quantity}|{it.Ytd}|{it.Orders}|{it.RemoteOrders}")),
            _ => ("", ""),
        };

        string Line<T>(Func<T, string> columns)
            where T : unmanaged
        {
            var row = Rows.Read<T>(value);
            return columns(row.Numbers) + (row.Text.Length == 0 ? "" : $"|{Encoding.UTF8.GetString(row.Text.Span)}");
        }
    }
}
