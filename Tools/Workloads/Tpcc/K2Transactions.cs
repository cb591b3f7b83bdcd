using K2Fast.Client;

namespace K2Fast.Workloads.Tpcc;

/// <summary>Transactions on K2Fast, through the public client.</summary>
/// <param name="db">The client.</param>
/// <param name="reads">The snapshot that read-only transactions get.</param>
internal sealed class K2Transactions(K2Client db, ReadOptions reads = default) : ITransactions
{
    /// <summary>Called before each attempt at a transaction that writes, but the first.</summary>
    public Action? AtRetry { get; init; }

    public Task<T> RunAsync<T>(Func<IWriter, Task<T>> body)
    {
        var attempts = 0;
        return db.RunAsync(transaction =>
        {
            if (attempts++ > 0)
                AtRetry?.Invoke();
            return body(new Writer(transaction));
        });
    }

    public Task<T> ReadAsync<T>(Func<IReader, Task<T>> body) => db.ReadAsync(reads, snapshot => body(new Reader(snapshot)));

    private class Reader(ReadTransaction snapshot) : IReader
    {
        public ValueTask<Bytes?> GetAsync(Bytes key) => snapshot.GetAsync(key);

        public ValueTask<Bytes?[]> GetManyAsync(Bytes[] keys) => snapshot.GetManyAsync(keys);

        public async ValueTask<IReadOnlyList<KeyValuePair<Bytes, Bytes>>> ScanAsync(KeyRange range, int limit, bool reverse) =>
            await snapshot.ScanAsync(range, limit, reverse).ToListAsync();
    }

    private sealed class Writer : Reader, IWriter
    {
        private readonly Transaction _transaction;

        public Writer(Transaction transaction)
            : base(transaction) => _transaction = transaction;

        public ValueTask<Bytes?[]> GetForUpdateAsync(Bytes[] keys, params Bytes[] alongside) =>
            _transaction.GetManyForUpdateAsync(keys, alongside);

        public void Put(Bytes key, Bytes value) => _transaction.Put(key, value);

        public void Delete(Bytes key) => _transaction.Delete(key);

        public void Increment(Bytes key, long amount) => _transaction.Increment(key, amount);
    }
}
