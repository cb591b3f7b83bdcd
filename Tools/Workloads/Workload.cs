using K2Fast.Client;

namespace K2Fast.Workloads;

/// <summary>What checking the data found. The detail says what holds, or else the first thing that does not.</summary>
internal sealed record Verdict(bool Holds, string Detail);

/// <summary>Some data, the transactions to run on it, and what must be true of it afterwards, whatever the system.</summary>
internal abstract class Workload(string name, KeySet keys)
{
    public const string YcsbT = "ycsb-t";
    public const string Bank = "bank";
    public const string Get = "get";
    public const string SingleCommit = "single-commit";
    public const string Hot = "hot";
    public const string Transfers = "transfer";
    public const string Increments = "increments";

    /// <summary>The most keys loaded or checked in one request.</summary>
    public const int PageKeys = 1000;

    private const int PageBytes = 512 * 1024;

    /// <summary>Those that every system runs.</summary>
    public static IReadOnlyList<string> Names { get; } = [YcsbT, Bank, Get, SingleCommit];

    public string Name => name;

    public KeySet Keys => keys;

    public abstract bool Writes { get; }

    public virtual int ValueLength => Values.Length;

    public int KeysPerPage => Math.Clamp(PageBytes / ValueLength, 1, PageKeys);

    public static Workload Named(string name, KeySet keys, int valueLength = Values.Length) => name switch
    {
        YcsbT => new RequestWorkload(name, keys, operations: 3, writeShare: 0.5, valueLength),
        Bank => new BankWorkload(name, keys),
        Transfers or Increments => new TransferWorkload(name, keys),
        Get => new RequestWorkload(name, keys, operations: 1, writeShare: 0, valueLength),
        SingleCommit => new RequestWorkload(name, keys, operations: 1, writeShare: 1, valueLength),
        _ => throw new ArgumentException($"There is no workload named {name}.", nameof(name)),
    };

    /// <summary>Writes a key's first value in <paramref name="space"/>, of <see cref="ValueLength"/> bytes.</summary>
    public abstract ReadOnlyMemory<byte> FirstValue(int key, Memory<byte> space);

    public IEnumerable<KeyValuePair<Bytes, Bytes>> FirstRows() => Enumerable.Range(0, keys.Count)
        .Select(key => KeyValuePair.Create<Bytes, Bytes>(keys[key], FirstValue(key, new byte[ValueLength])));

    public abstract Task RunCallerAsync(IStore store, Turns turns, ulong seed);

    /// <summary>One read-only transaction, which checks what it reads. Callers may be running.</summary>
    public abstract Task<Verdict?> FindFaultAsync(ReadTransaction snapshot, ulong seed);

    /// <summary>Reads all the data back, a page at a time, so no caller may still be running.</summary>
    public abstract Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation);

    /// <summary>Finds the first key that is absent, or whose value is not accepted.</summary>
    protected async Task<Verdict?> FindFaultAsync(IStore store, Func<int, byte[], bool> accept, CancellationToken cancellation)
    {
        foreach (var page in keys.Pages(KeysPerPage))
        {
            var values = await store.ReadAsync(keys, page, cancellation);
            for (var i = 0; i < page.Length; i++)
            {
                if (FaultOf(page[i], values[i], accept) is { } fault)
                    return fault;
            }
        }

        return null;
    }

    protected Verdict? FaultOf(int key, byte[]? value, Func<int, byte[], bool> accept) =>
        value is null ? new Verdict(false, $"{keys.TextOf(key)} is missing")
        : accept(key, value) ? null
        : new Verdict(false, $"{keys.TextOf(key)} holds a value that was never written to it");
}
