using System.Diagnostics;

namespace K2Fast.Perf;

/// <summary>A throwaway Ceph on loopback, made by the script that the tests use.</summary>
internal sealed class Ceph(Disk disk) : IAsyncDisposable
{
    private static readonly string Script = Path.Combine(AppContext.BaseDirectory, "ceph-cluster");

    private readonly string _folder = disk.CreateFolder("ceph");

    /// <summary>Those that make <c>k2fast demo</c> keep its logs here.</summary>
    public string[] DemoFlags => ["--ceph-conf", Path.Combine(_folder, "ceph.conf"), "--pool", "k2"];

    public async Task StartAsync(CancellationToken cancellation)
    {
        await Programs.FindAsync("ceph-mon", "ceph-mon");
        await Programs.FindAsync("ceph-osd", "ceph-osd");
        Report.Progress("starting Ceph");
        var port = BenchedServer.FreeEndpoint().Port;
        await RunAsync("up", ["--port", $"{port}", "--owner", $"{Environment.ProcessId}"], cancellation);
    }

    public async ValueTask DisposeAsync()
    {
        await RunAsync("down", [], CancellationToken.None);
        Directory.Delete(_folder, recursive: true);
    }

    private Task<string> RunAsync(string verb, string[] flags, CancellationToken cancellation) =>
        Programs.RunAsync(new ProcessStartInfo("bash", [Script, verb, _folder, .. flags]), cancellation);
}
