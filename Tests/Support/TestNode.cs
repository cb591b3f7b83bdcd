using System.Net;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Server;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Support;

/// <summary>A node in this process, on a free loopback port, with a temporary folder. Both outlive restarts.</summary>
internal sealed class TestNode : IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("k2fast-test-");
    private readonly ILoggerFactory _logging;
    private Node? _node;

    /// <summary>Starts with two unpinned cores and two shards, unless <paramref name="change"/> says otherwise.</summary>
    public TestNode(Func<NodeSettings, NodeSettings>? change = null, ILoggerFactory? logging = null)
    {
        _logging = logging ?? NullLoggerFactory.Instance;
        Settings = new NodeSettings
        {
            DataPath = Path.Combine(_folder.FullName, "data"),
            Listen = new IPEndPoint(IPAddress.Loopback, 0),
            Cores = 2,
            Runtime = new LoopSettings { Pin = false },
        };

        try
        {
            Restart(change);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>Those of the last start that succeeded.</summary>
    public NodeSettings Settings { get; private set; }

    public IPEndPoint EndPoint => Settings.Listen;

    /// <summary><c>HOST:PORT</c>, as a client takes it.</summary>
    public string Address => EndPoint.ToString();

    public Uri? HttpUrl => _node?.HttpUrl;

    public IPEndPoint? RespAddress => _node?.RespAddress;

    public MemoryBudget Budget => _node!.Budget;

    /// <summary>Stops the node cleanly, if it runs. Throws if it has failed.</summary>
    public void Stop()
    {
        var node = _node;
        _node = null;
        node?.StopAsync().GetAwaiter().GetResult();
    }

    /// <summary>Stops the node, if it runs, and starts it again on the same port and data.</summary>
    public void Restart(Func<NodeSettings, NodeSettings>? change = null)
    {
        Stop();
        var settings = change?.Invoke(Settings) ?? Settings;
        _node = Node.Start(settings, _logging);
        Settings = settings with { Listen = _node.Address };
    }

    /// <summary>Throws if the node has failed, so that no test passes over a crash.</summary>
    public void Dispose()
    {
        try
        {
            Stop();
        }
        finally
        {
            _folder.Delete(recursive: true);
        }
    }
}
