using K2Fast.Client;

namespace K2Fast.Workloads;

/// <summary>One of the workloads that run on a set of like keys.</summary>
internal sealed class KeySetJob(K2Client db, Workload workload) : Job
{
    public override string Name => workload.Name;

    public override long Keys => workload.Keys.Count;

    protected override Caller Caller => Callers.Of(new K2Store(db), workload);

    public override Task LoadAsync(Action<int> loaded, CancellationToken cancellation) =>
        Bulk.PutAsync(db, workload.FirstRows(), loaded, cancellation);

    public override Task DeleteAsync() => Bulk.DeleteAsync(db, workload.Keys.Range);

    protected override Caller Reader(ReplicaReaders readers) => async (_, turns, seed) =>
    {
        var seeds = new SplitMix(seed);
        while (await turns.NextAsync())
            Note(await readers.Client.ReadAsync(readers.Options, snapshot => workload.FindFaultAsync(snapshot, seeds.Next())));
    };

    protected override Task<Verdict> CheckAsync(CancellationToken cancellation) =>
        workload.CheckAsync(new K2Store(db), cancellation);
}
