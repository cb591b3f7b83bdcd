using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Many clients of K2Fast, each with connections of its own. Callers are dealt to them in turn.</summary>
internal sealed class Crowd(IReadOnlyList<K2Store> members) : IStore
{
    private const int MostProbes = 200;

    private uint _callers;

    public K2Store First => members[0];

    private K2Store Next => members[(int)(Interlocked.Increment(ref _callers) % members.Count)];

    /// <summary>A client dials a loop in the background once it has a key for it, so this goes before a round.</summary>
    public async Task<Crowd> DialEveryLoopAsync(CancellationToken cancellation)
    {
        for (var probe = 0; probe < MostProbes; probe++)
        {
            await Task.WhenAll(members.Select(async member => await member.Client.GetAsync($"probe{probe}", cancellation)));
            if ((await First.Client.StatusAsync(cancellation)).Cores.All(core => core.Connections >= members.Count))
                return this;
        }

        throw new BenchmarkException($"{members.Count} clients did not all connect to every loop");
    }

    public Task LoadAsync(Workload workload, CancellationToken cancellation) => First.LoadAsync(workload, cancellation);

    public Task<byte[]?[]> ReadAsync(KeySet keys, int[] numbers, CancellationToken cancellation) =>
        First.ReadAsync(keys, numbers, cancellation);

    public Task RunAsync(Request request, Turns turns) => Next.RunAsync(request, turns);

    public Task RunAsync(Transfer transfer, Turns turns) => Next.RunAsync(transfer, turns);

    public async ValueTask DisposeAsync() => await Task.WhenAll(members.Select(member => member.DisposeAsync().AsTask()));
}
