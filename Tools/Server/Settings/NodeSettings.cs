using System.Net;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Sessions;
using K2Fast.Storage;

namespace K2Fast.Server;

/// <summary>All that a node is told when it starts.</summary>
/// <remarks>
/// Each <see cref="Setting{T}"/> is defined once, and is read the same way from a flag, the environment and a TOML file, in
/// that order of rank. <see cref="NodeFile"/> lists a node's own settings, and <see cref="ClusterFile"/> reads those that all
/// nodes share. A bad value stops the start, with a message that names its file and line.
/// </remarks>
internal sealed record NodeSettings
{
    public const int MostCores = 256;

    private const string DefaultDataPath = "k2fast-data";

    private readonly IReadOnlyList<ServerAddress> _ownOracles = [];

    /// <summary>Only a node that stands alone has data of its own.</summary>
    public string DataPath { get; init; } = DefaultDataPath;

    public IPEndPoint Listen { get; init; } = new(IPAddress.Loopback, 7520);

    /// <summary>The name that <see cref="Listen"/> was resolved from, if any.</summary>
    public string? ListenHost { get; init; }

    /// <summary>Allows addresses other than loopback without TLS and tokens.</summary>
    public bool Insecure { get; init; }

    /// <summary>The folder that <c>k2fast certs</c> made, or null for plain text.</summary>
    public string? TlsFolder { get; init; }

    /// <summary>The file that <c>k2fast token</c> keeps, or null to let every client do everything.</summary>
    public string? TokenFile { get; init; }

    /// <summary>For an embedded store, which has no file of tokens.</summary>
    public TokenSet? FixedTokens { get; init; }

    /// <summary>Where metrics are served, if anywhere.</summary>
    public IPEndPoint? Http { get; init; }

    /// <summary>Where Redis's protocol is spoken, if anywhere.</summary>
    public IPEndPoint? Resp { get; init; }

    /// <summary>Null for a node that stands alone. With a cluster, <see cref="Name"/> is never null.</summary>
    public ClusterSettings? Cluster { get; init; }

    /// <summary>No two nodes of a cluster have the same.</summary>
    public string? Name { get; init; }

    /// <summary>It may be left out in a cluster of one region.</summary>
    public string? Region { get; init; }

    /// <summary>Where other nodes and clients reach this one. Null for the address that it listens on.</summary>
    public ServerAddress? Advertise { get; init; }

    /// <summary>What clients check the node's certificate against, if they learn of the node from its cluster.</summary>
    public string AdvertisedHost => Advertise?.Host ?? ListenHost ?? $"{Listen.Address}";

    /// <summary>The node's region, as its cluster's layout numbers it.</summary>
    public int RegionIndex => Cluster is null || Region is null ? 0 : Cluster.RegionNames.IndexOf(Region);

    /// <summary>By default one CPU is left for flushes and compaction, which would otherwise interrupt the loops.</summary>
    public int Cores { get; init; } = Math.Clamp(Environment.ProcessorCount - 1, 1, MostCores);

    /// <summary>Null for what existing data has or, for new data, one a core.</summary>
    public int? Shards { get; init; }

    /// <summary>Null for three quarters of what the host or the cgroup allows.</summary>
    public long? MemoryBytes { get; init; }

    public long MemoryLimit => MemoryBytes ?? HostMemory.AllowedBytes() / 4 * 3;

    /// <summary>In a cluster, those of its region. With none, the node's own clock defines time.</summary>
    public IReadOnlyList<ServerAddress> Oracles
    {
        get => Cluster is null ? _ownOracles : Cluster.Regions[RegionIndex].Oracles;
        init => _ownOracles = value;
    }

    /// <summary>Where the node also serves as an oracle, if anywhere.</summary>
    public IPEndPoint? OracleListen { get; init; }

    /// <summary>The source and the limits of that oracle. Its address and its security here are ignored.</summary>
    public OracleSettings OwnOracle { get; init; } = new();

    /// <summary>The limit on the clock's width here is ignored: the engine's settings give it.</summary>
    public IssuerSettings Issuer { get; init; } = new();

    public EngineSettings Engine { get; init; } = new();

    /// <summary>How long a node that is stopping waits for its last flushes.</summary>
    public TimeSpan TimeToSeal { get; init; } = TimeSpan.FromSeconds(5);

    public IDisk Disk { get; init; } = new LocalDisk();

    /// <summary>For tests: stands between a node of a cluster and its region's logs, to make them hang or fail.</summary>
    public Func<ILogStore, ILogStore>? WrapLogStore { get; init; }

    /// <summary>For tests: lets a node pretend to be a later program.</summary>
    public PeerVersions PeerVersions { get; init; } = PeerVersions.Current;

    /// <summary>The log's settings before they are fitted to the node's memory.</summary>
    public LogSettings GivenLog { get; init; } = new();

    /// <summary>The operator has set the checkpoint floor, so it stays as given.</summary>
    public bool IsCheckpointFloorFixed { get; init; }

    /// <summary>
    /// What the node opens its logs with. Fewer checkpoints cost writers less, but a start must then replay more of the log into
    /// memory, so the floor is raised only as far as the memory allows.
    /// </summary>
    public LogSettings Log => IsCheckpointFloorFixed ? GivenLog : GivenLog with
    {
        CheckpointFloorBytes = Math.Clamp(MemoryLimit / 16, GivenLog.CheckpointFloorBytes, 2 * GivenLog.CheckpointFloorBytes),
    };

    /// <summary>The number of loops here is ignored: there is one for each of <see cref="Cores"/>.</summary>
    public LoopSettings Runtime { get; init; } = new();

    /// <summary>What is wrong with the settings taken together, if anything, and the key that is most at fault.</summary>
    public (string Key, string Message)? Contradiction =>
        (Cluster is null ? ContradictionAlone : ContradictionIn(Cluster)) ?? ContradictionAsOracle;

    private (string, string)? ContradictionAsOracle => this switch
    {
        { OracleListen: null } when OwnOracle != new OracleSettings() =>
            ("oracle_source", "the node has settings for an oracle of its own, but no address for it: set oracle_listen"),
        { OwnOracle.Contradiction: { } message } => ("oracle_listen", $"among the settings that start with oracle_, {message}"),
        _ => null,
    };

    private (string, string)? ContradictionAlone => this switch
    {
        { Name: not null } => ("name", NeedsCluster("name")),
        { Region: not null } => ("region", NeedsCluster("region")),
        { Advertise: not null } => ("advertise", NeedsCluster("advertise")),
        { Oracles.Count: 0 } when Issuer != new IssuerSettings() => (
            Issuer.Kind == new IssuerSettings().Kind ? "batch_ttl" : "issuer",
            "an issuer is set, but no oracle to feed it: add --oracle HOST:PORT"),
        _ => null,
    };

    /// <param name="bound">Where the node listens, with the real port.</param>
    public ServerAddress AdvertisedAddress(IPEndPoint bound) => new(AdvertisedHost, Advertise?.Port ?? bound.Port);

    private static string NeedsCluster(string key) => $"{key} is only for a node of a cluster: set cluster too, or leave it out";

    private (string, string)? ContradictionIn(ClusterSettings cluster) => this switch
    {
        { Name: null } => ("cluster", "a node of a cluster needs a name of its own: set name"),
        { Region: null } when cluster.Regions.Count > 1 =>
            ("cluster", $"say where this node is: set region to one of {string.Join(", ", cluster.RegionNames)}"),
        { Region: { } region, RegionIndex: < 0 } => ("region", Spelling.Unknown("region", region, cluster.RegionNames)),
        { DataPath: not DefaultDataPath } => ("data", "a node of a cluster keeps its data in its region's logs: leave out data"),
        { Shards: not null } => ("shards", "the cluster file's spans set the number of shards: leave out shards"),
        { _ownOracles.Count: > 0 } => ("oracle", "the cluster file names each region's oracles: leave out oracle"),
        { Advertise: null } when SettingText.IsWildcard(Listen) =>
            ("listen", $"others cannot connect to {Listen}: set advertise to the address that they reach this node at"),
        _ => null,
    };
}
