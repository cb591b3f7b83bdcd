using System.Diagnostics;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Microsoft's Garnet, committing its append-only file before every reply.</summary>
internal sealed class GarnetServer(Disk disk) : RespServer(Kind, disk)
{
    public const string Kind = "garnet";

    private const string Version = "2.2.13";

    /// <summary>A connection holds a thread while it waits for a commit, and with the default pool it collapses.</summary>
    private const string Threads = "300";

    /// <summary>It is not precompiled, and its JIT profiles the code before it optimizes it.</summary>
    public override TimeSpan ExtraWarmUp => TimeSpan.FromSeconds(4);

    public override IReadOnlyList<Concurrency> Candidates(string workload) => workload == Workload.Bank
        ? [new(8), new(16), new(32), new(64), new(128)]
        : [new(16, 16), new(4, 64), new(16, 64), new(4, 256), new(16, 256), new(64, 256), new(16, 1024)];

    protected override async Task<ProcessStartInfo> PrepareAsync(CancellationToken cancellation) => new(
        await Programs.FindToolAsync("garnet-server", Version, cancellation),
        [
            "--bind", $"{Endpoint.Address}", "--port", $"{Endpoint.Port}", "--checkpointdir", Folder, "--recover",
            "--aof", "--aof-commit-freq", "0", "--aof-commit-wait", "--minthreads", Threads, "--miniothreads", Threads,

            // The default device needs a recent C library, and RandomAccess does not flush.
            "--device-type", "FileStream",
        ])
    { WorkingDirectory = Folder };
}
