namespace K2Fast.Workloads.Tpcc;

/// <summary>One of the five transactions, with its inputs drawn, so that every attempt at it asks for the same.</summary>
/// <param name="Warehouse">The home of the terminal that asks.</param>
internal abstract record TpccTransaction(int Warehouse)
{
    /// <summary>The other warehouses that it touches.</summary>
    public virtual IEnumerable<int> RemoteWarehouses => [];

    /// <summary>Runs it to its end. False is a New-Order that named an unused item, and so was rolled back.</summary>
    /// <param name="database">Where the rows are.</param>
    /// <param name="store">The system under test.</param>
    /// <param name="now">The date to put in rows, in any unit, and above zero.</param>
    public abstract Task<bool> RunAsync(TpccDatabase database, ITransactions store, long now);
}
