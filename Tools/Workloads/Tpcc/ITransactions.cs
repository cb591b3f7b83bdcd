using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>
/// Interactive transactions under some protocol. The code that runs in them awaits each call before it makes the next, and takes
/// no thread, time or randomness of its own, so it can run in a simulation.
/// </summary>
internal interface ITransactions
{
    /// <summary>
    /// Runs the body and commits, again after each abort. An exception of the body's own rolls back, and is passed on.
    /// </summary>
    Task<T> RunAsync<T>(Func<IWriter, Task<T>> body);

    /// <summary>Runs a body that only reads, again after each abort.</summary>
    Task<T> ReadAsync<T>(Func<IReader, Task<T>> body);
}

/// <summary>Each call is one round trip. Values come in the order of their keys, with null for a key that is absent.</summary>
internal interface IReader
{
    ValueTask<Bytes?> GetAsync(Bytes key);

    ValueTask<Bytes?[]> GetManyAsync(Bytes[] keys);

    /// <summary>The first rows of a range, or its last ones from the highest down.</summary>
    ValueTask<IReadOnlyList<KeyValuePair<Bytes, Bytes>>> ScanAsync(KeyRange range, int limit, bool reverse = false);
}

/// <summary>Writes may wait for the next read or the commit. Nobody changes the memory of a key or a value afterwards.</summary>
internal interface IWriter : IReader
{
    /// <summary>Reads keys that are about to be written, and after them others that are only read.</summary>
    ValueTask<Bytes?[]> GetForUpdateAsync(Bytes[] keys, params Bytes[] alongside);

    void Put(Bytes key, Bytes value);

    void Delete(Bytes key);

    /// <summary>Adds to a <see cref="Total"/> without reading it.</summary>
    void Increment(Bytes key, long amount);
}
