using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>One caller, whose every transaction puts a key on each of K2Fast's two shards.</summary>
internal sealed class TwoShardLoad() : KeyLoad(Workload.SingleCommit, name: "two-shards")
{
    private readonly Layout _layout = Layout.OneSpan(shards: 2);

    public override Caller CallerOn(IStore store) => async (_, turns, seed) =>
    {
        var db = K2FastServer.ClientOf(store);
        var put = ((RequestWorkload)Workload).NewRequest(seed);
        var batch = new Batch();
        while (await turns.NextAsync())
        {
            put.Next();
            batch.Clear();
            batch.Put(put.Key(0), put.Value(0));
            var first = _layout.ShardOf(put.Key(0).Span);
            while (_layout.ShardOf(put.Key(0).Span) == first)
                put.Next();
            await db.ExecuteAsync(batch.Put(put.Key(0), put.Value(0)));
        }
    };
}
