using K2Fast.Server;

namespace K2Fast.Cli.Demo;

/// <summary>A demo's processes. They die with the thread that starts them, so it is used on one thread, and blocks.</summary>
internal sealed class DemoCluster(DemoSettings demo, DemoPlan plan) : IDisposable
{
    public const string EtcdName = "etcd";

    private static readonly TimeSpan TimeToStart = TimeSpan.FromMinutes(5), TimeToStop = TimeSpan.FromSeconds(10);

    private readonly List<ChildProcess> _services = [], _nodes = [];

    private IEnumerable<ChildProcess> Children => _services.Concat(_nodes);

    public static void RequirePrograms()
    {
        Require("etcd", "install it with `apt install etcd-server` on Debian or Ubuntu, or from https://etcd.io");
        Require("setpriv", "install util-linux");
        Require("setsid", "install util-linux");
    }

    public int IdOf(string name) => Children.First(child => child.Name == name).Id;

    /// <summary>Returns once every shard and replica serves.</summary>
    public void Start(ClusterSettings cluster, CancellationToken stop)
    {
        using var giveUp = CancellationTokenSource.CreateLinkedTokenSource(stop);
        giveUp.CancelAfter(TimeToStart);
        var readiness = new Readiness(plan, cluster.Layout, giveUp.Token);
        try
        {
            _services.Add(Run(EtcdName, EtcdCommand()));
            _services.AddRange(plan.Oracles.Select(oracle => Run("oracle", oracle)));
            WaitFor(Task.WhenAll(_services.Skip(1).Select(oracle => oracle.Listening)), giveUp.Token);
            WaitFor(readiness.OfEtcdAsync(), giveUp.Token);
            _nodes.AddRange(plan.Nodes.Select(node => Run("serve", node)));
            WaitFor(Task.WhenAll(_nodes.Select(node => node.Listening)), giveUp.Token);
            WaitFor(readiness.OfShardsAsync(), giveUp.Token);
        }
        catch (OperationCanceledException) when (!stop.IsCancellationRequested)
        {
            throw new CommandException(
                ErrorCode.Unavailable,
                $"not ready after {TimeToStart.TotalMinutes} minutes, as {readiness.Obstacle}: see the logs in {demo.Folder}");
        }
        finally
        {
            giveUp.Cancel();
        }
    }

    /// <summary>Tells of each process that ends, until it is cancelled.</summary>
    public void Watch(Action<string> tell, CancellationToken stop)
    {
        var running = Children.ToList();
        while (running.Count > 0)
        {
            var ended = Task.WaitAny([.. running.Select(child => child.Ended)], stop);
            tell(running[ended].Epitaph);
            running.RemoveAt(ended);
        }

        stop.WaitHandle.WaitOne();
    }

    /// <summary>Nodes stop first, since they need the oracles and etcd to stop cleanly.</summary>
    public void Dispose()
    {
        foreach (var children in (List<ChildProcess>[])[_nodes, _services])
        {
            ChildProcess.Stop(children, TimeToStop);
            children.ForEach(child => child.Dispose());
        }
    }

    private static void Require(string program, string remedy)
    {
        var folders = (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':', StringSplitOptions.RemoveEmptyEntries);
        if (!folders.Any(folder => File.Exists(Path.Join(folder, program))))
            throw new CommandException(ErrorCode.Unavailable, $"the demo needs {program}, which is not on the PATH: {remedy}");
    }

    private void WaitFor(Task step, CancellationToken cancellation)
    {
        Task.WaitAny([step, .. Children.Select(child => child.Ended)], cancellation);
        if (Children.FirstOrDefault(child => child.Ended.IsCompleted) is { } ended)
            throw new CommandException(ErrorCode.Unavailable, ended.Epitaph);
        step.GetAwaiter().GetResult();
    }

    private ChildProcess Run(string command, DemoServer server)
    {
        // Under `dotnet k2fast.dll`, the process is the runtime's host.
        var host = Environment.ProcessPath!;
        string[] self = Path.GetFileName(host) == "dotnet" ? [host, typeof(DemoCluster).Assembly.Location] : [host];
        return Run(server.Name, [.. self, command, "--config", server.Config]);
    }

    private ChildProcess Run(string name, string[] command) => new(name, demo.PathOf($"{name}.log"), command);

    /// <summary>The election timeout sets the shortest lease, and how long a start takes.</summary>
    private string[] EtcdCommand() =>
    [
        "etcd", "--name", "demo", "--data-dir", demo.PathOf("etcd"), "--heartbeat-interval", "100", "--election-timeout", "500",
        "--listen-client-urls", $"http://{plan.Etcd}", "--advertise-client-urls", $"http://{plan.Etcd}",
        "--listen-peer-urls", $"http://{plan.EtcdPeer}", "--initial-advertise-peer-urls", $"http://{plan.EtcdPeer}",
        "--initial-cluster", $"demo=http://{plan.EtcdPeer}",
    ];
}
