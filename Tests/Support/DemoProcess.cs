using System.Diagnostics;
using System.Text.Json.Nodes;

namespace K2Fast.Tests.Support;

/// <summary>A real <c>k2fast demo</c> on free loopback ports, with a temporary folder that outlives restarts.</summary>
internal sealed class DemoProcess : IAsyncDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("k2fast-demo-");
    private Process? _process;
    private Task<string> _errors = Task.FromResult("");

    /// <summary>Starts nothing.</summary>
    public DemoProcess(params string[] flags) => Flags = flags;

    /// <summary>What the next start adds to <c>demo --dir … --port 0 --json</c>.</summary>
    public string[] Flags { get; set; }

    public string Folder => _folder.FullName;

    /// <summary>Region after region. They are new after each start.</summary>
    public IReadOnlyList<DemoChild> Nodes { get; private set; } = [];

    public IReadOnlyList<DemoChild> Oracles { get; private set; } = [];

    public DemoChild Etcd { get; private set; } = null!;

    /// <summary>What clients must trust under <c>--tls</c>, and otherwise null.</summary>
    public string? CaFile { get; private set; }

    /// <summary>The logs of all nodes, for a failing test to show.</summary>
    public string Logs => string.Concat(Nodes.Select(node => $"--- {node.Name}\n{node.Log}"));

    private IEnumerable<DemoChild> Children => Nodes.Count == 0 ? [] : [.. Nodes, .. Oracles, Etcd];

    public static async Task<DemoProcess> StartNewAsync(params string[] flags)
    {
        var demo = new DemoProcess(flags);
        try
        {
            await demo.StartAsync();
            return demo;
        }
        catch
        {
            await demo.DisposeAsync();
            throw;
        }
    }

    public IReadOnlyList<DemoChild> NodesIn(string region) => [.. Nodes.Where(node => node.Region == region)];

    /// <summary>The addresses of a region's nodes, as a client takes them.</summary>
    public string AddressesIn(string region) => string.Join(',', NodesIn(region).Select(node => node.Address));

    /// <summary>Returns once every shard and replica serves.</summary>
    public async Task StartAsync()
    {
        _process?.Dispose();
        _process = K2FastProcess.Start(["demo", "--dir", Folder, "--port", "0", "--json", .. Flags]);
        _errors = _process.StandardError.ReadToEndAsync();
        var line = await _process.StandardOutput.ReadLineAsync().WaitAsync(2 * K2FastProcess.Timeout);
        if (line is null || JsonNode.Parse(line) is not { } ready || ready["nodes"] is null)
            throw new InvalidOperationException($"The demo did not start: {line}{await _errors}");

        Nodes = [.. ready["nodes"]!.AsArray().Select(node => new DemoChild(node!, "serve", Folder))];
        Oracles = [.. ready["oracles"]!.AsArray().Select(oracle => new DemoChild(oracle!, "oracle", Folder))];
        Etcd = new DemoChild(ready["etcd"]!, command: null, Folder);
        CaFile = (string?)ready["ca"];
    }

    /// <summary>Sends a signal by name, such as TERM or KILL, and returns the exit code once all of it has ended.</summary>
    public async Task<int> StopAsync(string signal = "TERM")
    {
        foreach (var child in Children.Where(child => child.WasRestarted))
            await child.KillAsync();
        await _process!.SignalAsync(signal);
        await _process!.WaitForExitAsync().WaitAsync(K2FastProcess.Timeout);
        foreach (var child in Children)
            await child.EndedAsync();
        return _process.ExitCode;
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var child in Children)
            await child.KillAsync();
        if (_process is not null)
        {
            _process.Kill(entireProcessTree: true);
            await _process.WaitForExitAsync();
            _process.Dispose();
        }

        _folder.Delete(recursive: true);
    }
}
