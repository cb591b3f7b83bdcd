using System.Diagnostics;
using System.Text.Json;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>A process of a <see cref="Demo"/>.</summary>
internal sealed record DemoProcess(string Name, string Region, string Address, int Pid) : IMetered
{
    public TimeSpan CpuTime => Posix.CpuTimeOf(Pid);

    public long ResidentBytes => Posix.ResidentBytesOf(Pid);

    public Task<K2Client> ConnectAsync(CancellationToken cancellation) => K2Client.ConnectAsync(Address, cancellation);

    public Task<ServerCounters?> ReadCountersAsync(IStore store) => K2FastServer.CountersOfAsync(store);

    public async Task<NodeStatus> StatusAsync(CancellationToken cancellation)
    {
        await using var db = await ConnectAsync(cancellation);
        return await db.StatusAsync(cancellation);
    }

    public void Send(Signal signal) => _ = Posix.Send(Pid, signal);
}

/// <summary>A cluster of real processes, which <c>k2fast demo</c> runs in a folder of its own.</summary>
internal sealed class Demo : IAsyncDisposable
{
    public const string East = "east";
    public const string West = "west";
    public const int RoundTripMs = 60;
    public const int ShardsInSpan = 2;

    private readonly string _folder;
    private readonly ServerProcess _process;
    private Roster _roster = new([], []);

    private Demo(string folder, string[] flags)
    {
        _folder = folder;
        var start = new ProcessStartInfo(
            K2FastServer.Program, ["demo", "--dir", folder, "--port", "0", "--shards", $"{ShardsInSpan}", "--json", .. flags]);
        _process = new ServerProcess(start, Signal.Terminate, line => line.StartsWith("{\"nodes\"", StringComparison.Ordinal));
    }

    public IReadOnlyList<DemoProcess> Nodes => _roster.Nodes;

    public IReadOnlyList<DemoProcess> Oracles => _roster.Oracles;

    /// <summary>The first node of a region.</summary>
    public DemoProcess this[string region] => Nodes.First(node => node.Region == region);

    /// <summary>The region <see cref="East"/> alone, so nothing is replicated.</summary>
    public static Task<Demo> StartOneRegionAsync(Disk disk, int nodes, string[] flags, CancellationToken cancellation) =>
        StartAsync(disk, ["--regions", East, "--nodes", $"{nodes}", .. flags], cancellation);

    /// <summary>One node in each, which has replicas of all that the other has unless the flags say otherwise.</summary>
    public static Task<Demo> StartTwoRegionsAsync(Disk disk, string[] flags, CancellationToken cancellation) =>
        StartAsync(disk, ["--regions", $"{East},{West}", "--nodes", "1", "--rtt", $"{RoundTripMs}ms", .. flags], cancellation);

    public async ValueTask DisposeAsync()
    {
        await _process.DisposeAsync();
        Directory.Delete(_folder, recursive: true);
    }

    private static async Task<Demo> StartAsync(Disk disk, string[] flags, CancellationToken cancellation)
    {
        await Programs.FindAsync("etcd", "etcd-server");
        var demo = new Demo(disk.CreateFolder("demo"), flags);
        try
        {
            var line = await demo._process.ReadyAsync(cancellation);
            demo._roster = JsonSerializer.Deserialize<Roster>(line, JsonSerializerOptions.Web)!;
            return demo;
        }
        catch
        {
            await demo.DisposeAsync();
            throw;
        }
    }

    private sealed record Roster(DemoProcess[] Nodes, DemoProcess[] Oracles);
}
