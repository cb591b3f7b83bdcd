using K2Fast.Client;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>A client of a system that tells of its changes: by a feed in K2Fast, and by a watch in etcd.</summary>
internal interface IWatchable
{
    static IWatchable Of(IStore store) => store as IWatchable ?? new K2Watchable(K2FastServer.ClientOf(store));

    /// <summary>Puts one value to some neighbouring keys, in one transaction.</summary>
    ValueTask PutAsync(KeySet keys, int first, int count, ReadOnlyMemory<byte> value);

    /// <summary>Follows all keys from now on, and passes on each new value, until it is cancelled.</summary>
    /// <param name="opened">Called once no later change can be missed, and perhaps again.</param>
    Task WatchAsync(Action opened, Action<ReadOnlyMemory<byte>> changed, CancellationToken cancellation);
}

internal sealed class K2Watchable(K2Client db) : IWatchable
{
    public async ValueTask PutAsync(KeySet keys, int first, int count, ReadOnlyMemory<byte> value)
    {
        if (count == 1)
        {
            await db.PutAsync(keys[first], value);
            return;
        }

        var batch = new Batch();
        for (var key = first; key < first + count; key++)
            batch.Put(keys[key], value);
        await db.ExecuteAsync(batch);
    }

    public async Task WatchAsync(Action opened, Action<ReadOnlyMemory<byte>> changed, CancellationToken cancellation)
    {
        await foreach (var transaction in db.WatchAsync(KeyRange.All, after: null, cancellation))
        {
            if (transaction.Changes.Count == 0)
                opened();
            foreach (var change in transaction.Changes)
                changed(change.Value.GetValueOrDefault().Memory);
        }
    }
}
