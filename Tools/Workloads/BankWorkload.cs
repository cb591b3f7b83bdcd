using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Workloads;

/// <summary>Transfers between accounts. A lost update or half a commit changes the total.</summary>
internal class BankWorkload(string name, KeySet keys) : Workload(name, keys)
{
    protected const long OpeningBalance = 1000;

    public override bool Writes => true;

    public override ReadOnlyMemory<byte> FirstValue(int key, Memory<byte> space) =>
        space[..Counter.Format(OpeningBalance, space.Span).Length];

    public override Task RunCallerAsync(IStore store, Turns turns, ulong seed) => store.RunAsync(new Transfer(Keys, seed), turns);

    public override async Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation)
    {
        long total = 0;
        return await FindFaultAsync(store, AddToTotal, cancellation) ?? FaultOf(total)
            ?? new Verdict(true, $"{Keys.Count:N0} accounts still total {total:N0}");

        bool AddToTotal(int key, byte[] value) =>
            Counter.TryParse(value, out var balance) && Counter.TryAdd(total, balance, out total);
    }

    /// <summary>Scans all the accounts.</summary>
    public override async Task<Verdict?> FindFaultAsync(ReadTransaction snapshot, ulong seed)
    {
        long total = 0;
        await foreach (var (key, value) in snapshot.ScanAsync(Keys.Range))
        {
            if (!Counter.TryParse(value.Span, out var balance) || !Counter.TryAdd(total, balance, out total))
                return new Verdict(false, $"{key} holds a value that was never written to it");
        }

        return FaultOf(total);
    }

    private Verdict? FaultOf(long total) => total == OpeningBalance * Keys.Count
        ? null
        : new Verdict(false, $"the accounts total {total:N0}, not {OpeningBalance * Keys.Count:N0}");
}
