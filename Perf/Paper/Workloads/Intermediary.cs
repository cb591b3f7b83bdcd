using K2Fast.Client;
using K2Fast.Workloads.Tpcc;

namespace K2Fast.Perf.Paper;

/// <summary>Departures from TPC-C as it is written, to show what its results hang on.</summary>
[Flags]
internal enum Changes
{
    None = 0,

    /// <summary>The keys in other regions are read first, in a round trip of their own.</summary>
    FarFirst = 1,

    /// <summary>A read for update becomes a plain read. Retries still have their hints.</summary>
    NoHints = 2,

    /// <summary>New-Order reads the warehouse's total too, as it would if that lay in the row with the tax.</summary>
    WholeRow = 4,

    /// <summary>Every Payment's customer is of its own warehouse.</summary>
    LocalPayments = 8,

    /// <summary>Payment looks a name up in a transaction of its own, which is as good since the index never changes.</summary>
    NamesBefore = 16,

    /// <summary>Payment increments its totals, which only K2 can.</summary>
    Increments = 32,
}

/// <summary>Stands between one caller and its client, to note the course of each transaction's last attempt.</summary>
internal sealed class Intermediary(World world, int region, ITransactions store, Changes changes) : ITransactions, IWriter
{
    private IWriter _writer = null!;

    public long AttemptedAt { get; private set; }

    /// <summary>When only the commit was left.</summary>
    public long ReadAt { get; private set; }

    public List<Bytes> Written { get; } = [];

    /// <summary>Keys to add to each read for update. Their values are dropped.</summary>
    public Bytes[] AlsoRead { get; set; } = [];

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

    public async ValueTask<Bytes?[]> GetForUpdateAsync(Bytes[] keys, params Bytes[] alongside)
    {
        Bytes[] others = [.. alongside, .. AlsoRead];
        var values = await (changes.HasFlag(Changes.NoHints) ? _writer.GetManyAsync([.. keys, .. others])
            : changes.HasFlag(Changes.FarFirst) ? GetFarFirstAsync(keys, others)
            : _writer.GetForUpdateAsync(keys, others));
        return values[..^AlsoRead.Length];
    }

    public ValueTask<IReadOnlyList<KeyValuePair<Bytes, Bytes>>> ScanAsync(KeyRange range, int limit, bool reverse) =>
        _writer.ScanAsync(range, limit, reverse);

    public void Put(Bytes key, Bytes value)
    {
        Written.Add(key);
        _writer.Put(key, value);
    }

    public void Delete(Bytes key) => _writer.Delete(key);

    public void Increment(Bytes key, long amount) => _writer.Increment(key, amount);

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
