using K2Fast.Client;

namespace K2Fast.Workloads;

/// <summary>Transactions of gets and puts that are known in advance, and so can be sent as one request.</summary>
internal sealed class RequestWorkload(
    string name, KeySet keys, int operations, double writeShare, int valueLength = Values.Length) : Workload(name, keys)
{
    public override bool Writes => writeShare > 0;

    public override int ValueLength => valueLength;

    public override ReadOnlyMemory<byte> FirstValue(int key, Memory<byte> space)
    {
        Values.Write(space.Span[..valueLength], key, new SplitMix(~(ulong)key).Next());
        return space[..valueLength];
    }

    public Request NewRequest(ulong seed) => new(Keys, operations, writeShare, valueLength, seed);

    public override Task RunCallerAsync(IStore store, Turns turns, ulong seed) => store.RunAsync(NewRequest(seed), turns);

    public override async Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation) =>
        await FindFaultAsync(store, IsOwnValue, cancellation)
        ?? new Verdict(true, $"all {Keys.Count:N0} keys hold a whole value of their own");

    /// <summary>Gets as many keys as a transaction has operations.</summary>
    public override async Task<Verdict?> FindFaultAsync(ReadTransaction snapshot, ulong seed)
    {
        var random = new SplitMix(seed);
        var numbers = Enumerable.Range(0, operations).Select(_ => Keys.Popularity.Next(ref random)).ToArray();
        var values = await snapshot.GetManyAsync(numbers.Select(key => new Bytes(Keys[key])));
        return numbers.Zip(values, (key, value) => FaultOf(key, value?.ToArray(), IsOwnValue)).OfType<Verdict>().FirstOrDefault();
    }

    private bool IsOwnValue(int key, byte[] value) => Values.BelongsTo(value, key, valueLength);
}
