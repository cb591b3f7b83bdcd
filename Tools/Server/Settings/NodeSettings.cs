using System.Net;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Runtime;
using K2Fast.Storage;

namespace K2Fast.Server;

internal sealed record NodeSettings
{
    public const int MostCores = 256;

    public string DataPath { get; init; } = "k2fast-data";

    public IPEndPoint Listen { get; init; } = new(IPAddress.Loopback, 7520);

    /// <summary>Allows an address other than loopback, though traffic is neither encrypted nor authenticated.</summary>
    public bool Insecure { get; init; }

    public int Cores { get; init; } = Math.Min(Environment.ProcessorCount, MostCores);

    /// <summary>Null for what existing data has or, for new data, one a core.</summary>
    public int? Shards { get; init; }

    /// <summary>Null for three quarters of what the host or the cgroup allows.</summary>
    public long? MemoryBytes { get; init; }

    /// <summary>With none, the node's own clock defines time.</summary>
    public IReadOnlyList<IPEndPoint> Oracles { get; init; } = [];

    /// <summary>The greatest width here is ignored: it is the engine's.</summary>
    public IssuerSettings Issuer { get; init; } = new();

    public EngineSettings Engine { get; init; } = new();

    /// <summary>How long a node that is stopping waits for its last flushes.</summary>
    public TimeSpan TimeToSeal { get; init; } = TimeSpan.FromSeconds(5);

    public IDisk Disk { get; init; } = new LocalDisk();

    public LogSettings Log { get; init; } = new();

    /// <summary>The number of loops here is ignored: there is one for each of <see cref="Cores"/>.</summary>
    public LoopSettings Runtime { get; init; } = new();
}
