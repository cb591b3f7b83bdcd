namespace K2Fast.Workloads;

/// <summary>Transactions of gets and puts that are known in advance, and so can be sent as one request.</summary>
internal sealed class RequestWorkload(string name, KeySet keys, int operations, double writeShare) : Workload(name, keys)
{
    public override bool Writes => writeShare > 0;

    public override ReadOnlyMemory<byte> FirstValue(int key, Memory<byte> space)
    {
        Values.Write(space.Span, key, new SplitMix(~(ulong)key).Next());
        return space[..Values.Length];
    }

    public Request NewRequest(ulong seed) => new(Keys, operations, writeShare, seed);

    public override Task RunCallerAsync(IStore store, Turns turns, ulong seed) => store.RunAsync(NewRequest(seed), turns);

    public override async Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation) =>
        await FindFaultAsync(store, (key, value) => Values.BelongsTo(value, key), cancellation)
        ?? new Verdict(true, $"all {Keys.Count:N0} keys hold a whole value of their own");
}
