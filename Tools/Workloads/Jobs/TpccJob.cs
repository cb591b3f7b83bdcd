using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Workloads;

/// <summary>TPC-C without think times. Warehouses are dealt to the sites in turn, and terminals to the warehouses.</summary>
internal sealed class TpccJob(IReadOnlyList<Site> sites, TpccScale scale, int warehouses, bool usesIncrements) : Job, IDisposable
{
    public const string Kind = "tpcc";

    private readonly TpccDatabase _database =
        TpccDatabase.Spread(scale, warehouses, [.. sites.Select(site => site.Prefix)], usesIncrements);

    private readonly Latencies _newOrders = new();
    private long _rollbacks;

    public override string Name => Kind;

    public override long Keys => warehouses * scale.Rows;

    public int Warehouses => warehouses;

    /// <summary>The New-Orders that committed in the measured time.</summary>
    public LatencySummary NewOrders => _newOrders.Summarize();

    /// <summary>Those that named an unused item.</summary>
    public long Rollbacks => _rollbacks;

    protected override Caller Caller => async (number, turns, seed) =>
    {
        var terminal = new Terminal(_database, HomeOf(number), seed);
        var store = new K2Transactions(ClientOf(HomeOf(number))) { AtRetry = () => turns.Conflicts++ };
        while (await turns.NextAsync())
        {
            // A rollback is no commit, so the turn goes on to the next transaction.
            while (!await TryCommitAsync(terminal.Next(), store, turns))
                Interlocked.Add(ref _rollbacks, turns.IsMeasuring ? 1 : 0);
        }
    };

    public override async Task LoadAsync(Action<int> loaded, CancellationToken cancellation)
    {
        for (var warehouse = 1; warehouse <= warehouses; warehouse++)
            await Bulk.PutAsync(ClientOf(warehouse), _database.FirstRows(warehouse), loaded, cancellation);
    }

    public override Task DeleteAsync() => Parallel.ForAsync(
        1, warehouses + 1, async (warehouse, _) => await Bulk.DeleteAsync(ClientOf(warehouse), _database[warehouse].All));

    public void Dispose() => _newOrders.Dispose();

    protected override Caller Reader(ReplicaReaders readers) => async (number, turns, seed) =>
    {
        var terminal = new Terminal(_database, HomeOf(number), seed);
        var store = new K2Transactions(readers.Client, readers.Options);
        while (await turns.NextAsync())
        {
            try
            {
                await terminal.NextRead().RunAsync(_database, store, DateTime.UtcNow.Ticks);
            }
            catch (InvalidDataException missing)
            {
                Note(new Verdict(false, missing.Message));
            }
        }
    };

    protected override Task<Verdict> CheckAsync(CancellationToken cancellation) => Consistency.CheckAsync(_database, warehouse =>
    {
        cancellation.ThrowIfCancellationRequested();
        return new K2Transactions(ClientOf(warehouse));
    });

    private async Task<bool> TryCommitAsync(TpccTransaction transaction, ITransactions store, Turns turns)
    {
        var began = Stopwatch.GetTimestamp();
        var committed = await transaction.RunAsync(_database, store, DateTime.UtcNow.Ticks);
        if (committed && transaction is NewOrder && turns.IsMeasuring)
            _newOrders.Record(Stopwatch.GetTimestamp() - began);
        return committed;
    }

    private int HomeOf(int caller) => (caller % warehouses) + 1;

    private K2Client ClientOf(int warehouse) => sites[(warehouse - 1) % sites.Count].Client;
}
