using K2Fast.Client;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Perf.Paper;

/// <summary>What becomes of a read for update.</summary>
internal enum Claims
{
    /// <summary>It is passed on as the workload wrote it.</summary>
    AtOnce,

    /// <summary>The keys in other regions are read first, in a round trip of their own.</summary>
    FarFirst,

    /// <summary>It becomes a plain read. Retries still have their hints.</summary>
    None,
}

/// <summary>Stands between one caller and its client, to note the course of each transaction's last attempt.</summary>
internal sealed class Intermediary(World world, int region, ITransactions store, Claims claims) : ITransactions, IWriter
{
    private IWriter _writer = null!;

    public long AttemptedAt { get; private set; }

    /// <summary>When only the commit was left.</summary>
    public long ReadAt { get; private set; }

    public List<Bytes> Written { get; } = [];

    public Task<T> RunAsync<T>(Func<IWriter, Task<T>> body) => store.RunAsync(async writer =>
    {
        (_writer, AttemptedAt) = (writer, world.Now);
        Written.Clear();
        var result = await body(this);
        ReadAt = world.Now;
        return result;
    });

    public Task<T> ReadAsync<T>(Func<IReader, Task<T>> body) => store.ReadAsync(body);

    public ValueTask<Bytes?> GetAsync(Bytes key) => _writer.GetAsync(key);

    public ValueTask<Bytes?[]> GetManyAsync(Bytes[] keys) => _writer.GetManyAsync(keys);

    public ValueTask<Bytes?[]> GetForUpdateAsync(Bytes[] keys, params Bytes[] alongside) => claims switch
    {
        Claims.None => _writer.GetManyAsync([.. keys, .. alongside]),
        Claims.FarFirst => GetFarFirstAsync(keys, alongside),
        _ => _writer.GetForUpdateAsync(keys, alongside),
    };

    public ValueTask<IReadOnlyList<KeyValuePair<Bytes, Bytes>>> ScanAsync(KeyRange range, int limit, bool reverse) =>
        _writer.ScanAsync(range, limit, reverse);

    public void Put(Bytes key, Bytes value)
    {
        Written.Add(key);
        _writer.Put(key, value);
    }

    public void Delete(Bytes key) => _writer.Delete(key);

    private async ValueTask<Bytes?[]> GetFarFirstAsync(Bytes[] keys, Bytes[] alongside)
    {
        var found = new Dictionary<Bytes, Bytes?>();
        foreach (var isPart in new Predicate<Bytes>[] { IsFar, key => !IsFar(key) })
        {
            var (claimed, others) = (Array.FindAll(keys, isPart), Array.FindAll(alongside, isPart));
            var values = claimed.Length + others.Length == 0 ? [] : await _writer.GetForUpdateAsync(claimed, others);
            foreach (var (key, value) in claimed.Concat(others).Zip(values))
                found[key] = value;
        }

        return [.. keys.Concat(alongside).Select(key => found[key])];
    }

    private bool IsFar(Bytes key) => world.Layout.SpanOf(world.Layout.ShardOf(key.Span)).Home != region;
}
