using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>
/// Where TPC-C's rows are. Everything is numbered from 1, as in the specification. Each warehouse has a copy of the item table,
/// which never changes, so a transaction leaves its warehouse's shard only for remote stock or a remote customer.
/// </summary>
/// <param name="scale">The size of each warehouse.</param>
/// <param name="prefixes">What each warehouse's keys begin with. Each holds a <c>{tag}</c>, and none begins with another.</param>
/// <param name="usesIncrements">Whether Payment increments its totals. If not, it reads and rewrites them.</param>
internal sealed class TpccDatabase(TpccScale scale, IEnumerable<string> prefixes, bool usesIncrements)
{
    private readonly WarehouseKeys[] _warehouses = [.. prefixes.Select(prefix => new WarehouseKeys(prefix))];

    public TpccScale Scale => scale;

    public bool UsesIncrements => usesIncrements;

    public int Warehouses => _warehouses.Length;

    public WarehouseKeys this[int warehouse] => _warehouses[warehouse - 1];

    /// <summary>Deals the warehouses to some key prefixes in turn, such as those of spans with different homes.</summary>
    public static TpccDatabase Spread(TpccScale scale, int warehouses, IReadOnlyList<string> homes, bool usesIncrements = true) =>
        new(scale, Enumerable.Range(0, warehouses).Select(i => $"{homes[i % homes.Count]}{{w{i + 1}}}"), usesIncrements);

    /// <summary>A warehouse's first rows, which are the same every time. They are not in key order.</summary>
    public IEnumerable<KeyValuePair<Bytes, Bytes>> FirstRows(int warehouse) => new Population(this, warehouse).Rows();
}
