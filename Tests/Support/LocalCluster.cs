using System.Collections.Concurrent;
using System.Net;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Server;

namespace K2Fast.Tests.Support;

/// <summary>Nodes of one cluster in this process, with an oracle and a log folder for each region, on a real etcd.</summary>
internal sealed class LocalCluster : IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("k2fast-test-");
    private readonly TestOracle _oracle = new();
    private readonly ConcurrentDictionary<string, Node> _nodes = [];
    private readonly ConcurrentQueue<string> _lines = [];

    /// <param name="layout">Four shards in one region, unless it is given.</param>
    /// <param name="leaseSeconds">Long by default, so that no lease runs out on a machine that is merely slow.</param>
    public LocalCluster(EtcdProcess etcd, Layout? layout = null, int leaseSeconds = 20)
    {
        layout ??= new Layout(["east"], [new KeySpan([], Home: 0, [], Shards: 4)], epoch: 0);
        Settings = new ClusterSettings
        {
            Name = $"test-{Guid.NewGuid():N}",
            Etcd = new EtcdSettings { Endpoints = [new Uri(etcd.Url)] },
            Lease = TimeSpan.FromSeconds(leaseSeconds),
            Layout = layout,
            Regions =
            [
                .. layout.Regions.Select(name =>
                    new RegionSettings { Name = name, Oracles = [_oracle.EndPoint], LogFolder = PathOf(name) }),
            ],
        };
    }

    /// <summary>For the nodes that start from now on.</summary>
    public ClusterSettings Settings { get; set; }

    /// <summary>What all nodes have logged, each line after its node's name and a colon.</summary>
    public IEnumerable<string> Lines => _lines;

    public Node this[string name] => _nodes[name];

    public string PathOf(string name) => Path.Combine(_folder.FullName, name);

    /// <summary>Starts a node with one unpinned core in the first region, unless <paramref name="change"/> differs.</summary>
    public async Task<Node> StartAsync(string name, Func<NodeSettings, NodeSettings>? change = null)
    {
        var settings = new NodeSettings
        {
            Cluster = Settings,
            Name = name,
            Region = Settings.Regions[0].Name,
            Listen = new IPEndPoint(IPAddress.Loopback, 0),
            Cores = 1,
            Runtime = new LoopSettings { Pin = false },
        };

        using var late = new CancellationTokenSource(K2FastProcess.Timeout);
        var start = () => Node.Start(change?.Invoke(settings) ?? settings, new LineLog(name, _lines), late.Token);
        return _nodes[name] = await Task.Factory.StartNew(start, default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    /// <summary>Stops a node cleanly. Throws if it has failed.</summary>
    public Task StopAsync(string name) => _nodes.TryRemove(name, out var node) ? node.StopAsync() : Task.CompletedTask;

    public Task<K2Client> ConnectAsync(string name) => K2Client.ConnectAsync(
        this[name].Address.ToString(), new K2ClientOptions { Deadline = K2FastProcess.Timeout });

    public Task<NodeStatus> StatusOfAsync(string name) =>
        this[name].ReadStatusAsync(CancellationToken.None).WaitAsync(K2FastProcess.Timeout);

    /// <summary>Waits until each of these nodes serves that many copies.</summary>
    public Task UntilHeldAsync(params (string Name, int Copies)[] shares) => UntilAsync(string.Join(", ", shares), async () =>
    {
        var statuses = await Task.WhenAll(shares.Select(share => StatusOfAsync(share.Name)));
        return statuses.Select(status => status.Shards.Count).SequenceEqual(shares.Select(share => share.Copies));
    });

    public Task UntilLoggedAsync(string name, string words, int times = 1) =>
        UntilAsync($"{name}: {words}", () => Task.FromResult(CountLogged(name, words) >= times));

    public int CountLogged(string name, string words) => Lines.Count(line =>
        line.StartsWith($"{name}:", StringComparison.Ordinal) && line.Contains(words, StringComparison.Ordinal));

    public static async Task UntilAsync(string what, Func<Task<bool>> condition)
    {
        for (var late = Task.Delay(K2FastProcess.Timeout); !await condition(); await Task.Delay(20))
        {
            if (late.IsCompleted)
                Assert.Fail($"Waited in vain for {what}");
        }
    }

    /// <summary>Throws if a node has failed, so that no test passes over a crash.</summary>
    public void Dispose()
    {
        try
        {
            Task.WaitAll(_nodes.Keys.Select(StopAsync));
        }
        finally
        {
            TestContext.Out.WriteLine(string.Join('\n', Lines));
            _oracle.Dispose();
            _folder.Delete(recursive: true);
        }
    }
}
