using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Workloads;

/// <summary>Every caller adds one to the same key. It counts what was acknowledged, so each store needs its own.</summary>
internal sealed class HotWorkload(string prefix) : Workload(Hot, new KeySet(prefix, 1))
{
    private long _acknowledged;

    public override bool Writes => true;

    public long Acknowledged => Volatile.Read(ref _acknowledged);

    public override ReadOnlyMemory<byte> FirstValue(int key, Memory<byte> space) => space[..Counter.Format(0, space.Span).Length];

    public override async Task RunCallerAsync(IStore store, Turns turns, ulong seed)
    {
        var db = K2Store.ClientOf(store, Name);
        while (await turns.NextAsync())
        {
            await db.AddAsync(Keys[0], 1);
            Interlocked.Increment(ref _acknowledged);
        }
    }

    public override async Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation)
    {
        long count = 0;
        return await FindFaultAsync(store, (_, value) => Counter.TryParse(value, out count), cancellation)
            ?? new Verdict(count == Acknowledged, $"the key counts {count:N0} of {Acknowledged:N0} adds");
    }

    public override async Task<Verdict?> FindFaultAsync(ReadTransaction snapshot, ulong seed) =>
        FaultOf(0, (await snapshot.GetAsync(Keys[0]))?.ToArray(), (_, value) => Counter.TryParse(value, out var _));
}
