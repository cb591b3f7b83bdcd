using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>What a benchmark asks of a server: some data, callers, and a check afterwards.</summary>
internal abstract class Load(string name)
{
    public const string Values1K = "ycsb-t-1k";
    public const string Values100K = "ycsb-t-100k";

    public static IReadOnlyList<string> Names { get; } =
        [.. Workload.Names, TpccJob.Kind, TpccLoad.NoIncrements, ScanLoad.Kind, Values1K, Values100K];

    public string Name => name;

    public virtual bool Writes => true;

    public static Load Named(string name) => name switch
    {
        TpccJob.Kind or TpccLoad.NoIncrements => new TpccLoad(warehouses: 4, usesIncrements: name == TpccJob.Kind),
        ScanLoad.Kind => new ScanLoad(),
        Values1K => new KeyLoad(Workload.YcsbT, valueLength: 1024, name: name),
        Values100K => new KeyLoad(Workload.YcsbT, keys: 1000, valueLength: 100 * 1024, name: name),
        _ => new KeyLoad(name),
    };

    /// <summary>The settings among which a system's best is looked for. None, if it cannot run this load.</summary>
    public abstract IReadOnlyList<Concurrency> CandidatesOf(BenchedServer server);

    public abstract Task FillAsync(IStore store, CancellationToken cancellation);

    public abstract Caller CallerOn(IStore store);

    public abstract Task<Verdict> CheckAsync(IStore store, CancellationToken cancellation);
}
