using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Workloads;

/// <summary>
/// Transfers in one request: two adds or, under the name <see cref="Workload.Increments"/>, two increments. It keeps books of its
/// own, since a transfer that is lost or doubled leaves the total as it was. So each store needs its own.
/// </summary>
internal sealed class TransferWorkload(string name, KeySet keys) : BankWorkload(name, keys)
{
    private readonly long[] _changes = new long[keys.Count];

    public override async Task RunCallerAsync(IStore store, Turns turns, ulong seed)
    {
        var (db, transfer, batch) = (K2Store.ClientOf(store, Name), new Transfer(Keys, seed), new Batch());
        var wantsSums = Name != Increments;
        while (await turns.NextAsync())
        {
            transfer.Next();
            var (from, to, amount) = transfer.Numbers;
            await db.ExecuteAsync(wantsSums
                ? batch.Clear().Add(transfer.From, -amount).Add(transfer.To, amount)
                : batch.Clear().Increment(transfer.From, -amount).Increment(transfer.To, amount));
            Interlocked.Add(ref _changes[from], -amount);
            Interlocked.Add(ref _changes[to], amount);
        }
    }

    public override async Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation)
    {
        return await FindFaultAsync(store, IsAsBooked, cancellation)
            ?? new Verdict(true, $"all {Keys.Count:N0} accounts hold the sum of their transfers");

        bool IsAsBooked(int key, byte[] value) => Counter.TryParse(value, out var sum) && sum == OpeningBalance + _changes[key];
    }
}
