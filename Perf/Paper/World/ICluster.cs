using K2Fast.Client;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Perf.Paper;

/// <summary>A put of a value or, without one, a get.</summary>
internal readonly record struct Access(Bytes Key, Bytes? Value = null);

/// <summary>One protocol, running on all the cores of a <see cref="World"/>.</summary>
internal interface ICluster : IDisposable
{
    /// <summary>The attempts that have had to be repeated so far.</summary>
    long Aborts { get; }

    /// <summary>Those of the aborts that broke a cycle of waits.</summary>
    long Deadlocks { get; }

    Task<IClient> ConnectAsync(int region);
}

/// <summary>What all the callers of one region share.</summary>
internal interface IClient : ITransactions
{
    /// <summary>Runs a transaction that is known in advance, in one request. The server repeats it after an abort.</summary>
    Task ExecuteAsync(Access[] accesses);

    /// <summary>Ends when this region's replica lets a reader see a key that has just been inserted.</summary>
    Task SeeAtReplicaAsync(Bytes key);

    /// <summary>Reads some keys for update, and writes them.</summary>
    Task UpdateAsync(params Bytes[] keys) => RunAsync(async writer =>
    {
        await writer.GetForUpdateAsync(keys);
        Array.ForEach(keys, key => writer.Put(key, "updated"));
        return true;
    });
}
