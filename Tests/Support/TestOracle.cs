using System.Net;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Server;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Support;

/// <summary>An unpinned oracle in this process, on a free loopback port that outlives restarts.</summary>
internal sealed class TestOracle : IDisposable
{
    private readonly ITimeSource? _standIn;
    private OracleSettings _settings;
    private OracleServer? _server;

    /// <param name="source">This host's clock, unless it is given.</param>
    /// <param name="standIn">Served in place of that source, for a test that makes the time lie or fail.</param>
    public TestOracle(SourceSettings? source = null, ITimeSource? standIn = null, string? tlsFolder = null)
    {
        var defaults = new OracleSettings();
        _standIn = standIn;
        _settings = defaults with
        {
            Listen = new IPEndPoint(IPAddress.Loopback, 0),
            TlsFolder = tlsFolder,
            Source = source ?? new SourceSettings { Kind = TimeSourceKind.Host },
            Runtime = defaults.Runtime with { Pin = false },
        };
        Restart();
    }

    public IPEndPoint EndPoint => _settings.Listen;

    /// <summary><c>HOST:PORT</c>.</summary>
    public string Address => EndPoint.ToString();

    public long AllocatedBytes => _server!.AllocatedBytes;

    /// <summary>Stops the oracle, if it runs. Throws if it has failed.</summary>
    public void Stop()
    {
        var server = _server;
        _server = null;
        server?.StopAsync().GetAwaiter().GetResult();
    }

    public void Restart()
    {
        Stop();
        _server = OracleServer.Start(_settings, NullLoggerFactory.Instance, _standIn);
        _settings = _settings with { Listen = _server.Address };
    }

    public void Dispose() => Stop();
}
