using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>The settings that a node's own file and its flags may hold.</summary>
internal static class NodeFile
{
    private const long MiB = 1024 * 1024;
    private const long Day = 24 * 60 * Duration.Minute;

    /// <summary>The settings of <c>k2fast oracle</c> that a node decides for the oracle that it hosts.</summary>
    private static readonly string[] NotForOwnOracle = ["listen", "insecure", "tls", "pin"];

    public static IReadOnlyList<Setting<NodeSettings>> All { get; } =
    [
        Setting.OfPath<NodeSettings>("data", (node, path) => node with { DataPath = path }),
        new("listen", (node, text) => node with
        {
            Listen = SettingText.Address(text),
            ListenHost = SettingText.HostAndPort(text) is { IsName: true, Host: var name } ? name : null,
        }),
        new("insecure", (node, text) => node with { Insecure = SettingText.Switch(text) }),
        Setting.OfPath<NodeSettings>("tls", (node, path) => node with { TlsFolder = path }),
        Setting.OfPath<NodeSettings>("tokens", (node, path) => node with { TokenFile = path }),
        new("http", (node, text) => node with { Http = SettingText.Address(text) }),
        new("resp", (node, text) => node with { Resp = SettingText.Address(text) }),
        Setting.OfPath<NodeSettings>("cluster", (node, path) => node with { Cluster = ClusterFile.Read(path) }),
        new("name", (node, text) => node with { Name = SettingText.Name(text) }),
        new("region", (node, text) => node with { Region = SettingText.Name(text) }),
        new("advertise", (node, text) => node with { Advertise = SettingText.Destination(text) }),
        new("cores", (node, text) => node with { Cores = SettingText.Count(text, NodeSettings.MostCores) }),
        new("shards", (node, text) => node with { Shards = SettingText.Count(text, Limits.Shards) }),
        new("memory", (node, text) => node with { MemoryBytes = SettingText.Size(text, MiB, 1024 * MiB * MiB) }),
        new("pin", (node, text) => node with { Runtime = node.Runtime with { Pin = SettingText.Switch(text) } }),
        new("connections", (node, text) => node with
        {
            Runtime = node.Runtime with { Connections = SettingText.Count(text, 1_000_000) },
        }),
        Setting.OfList<NodeSettings>("oracle", (node, texts) => node with { Oracles = ClockSettingText.Oracles(texts) }),
        new("issuer", (node, text) => node with { Issuer = node.Issuer with { Kind = ClockSettingText.Issuer(text) } }),
        new("batch_ttl", (node, text) => node with
        {
            Issuer = node.Issuer with { BatchTtl = SettingText.Time(text, Duration.Microsecond, 20 * Duration.Millisecond) },
        }),
        new("oracle_listen", (node, text) => node with { OracleListen = SettingText.Address(text) }),
        .. OracleSettings.All.ExceptBy(NotForOwnOracle, setting => setting.Name).Select(setting => new Setting<NodeSettings>(
            $"oracle_{setting.Name}", (node, text) => node with { OwnOracle = setting.Apply(node.OwnOracle, text) })),
        new("history",  (node, text) => node with
        {
            Engine = node.Engine with { History = SettingText.Time(text, 0, 365 * Day) },
        }),
        new("history_space", (node, text) => node with
        {
            GivenLog = node.GivenLog with { HistoryBytes = SettingText.Size(text, MiB, 1024 * MiB * MiB) },
        }),
        new("transaction_lifetime", (node, text) => node with
        {
            Engine = node.Engine with { Lifetime = SettingText.Time(text, 100 * Duration.Millisecond, Day) },
        }),
        new("transaction_size", (node, text) => node with
        {
            // The lowest setting leaves room for the largest value at the end of one of restore's and import's batches.
            Engine = node.Engine with { TransactionBytes = (int)SettingText.Size(text, 2 * MiB, Limits.TransactionBytes) },
        }),
        new("checkpoint_floor", (node, text) => node with
        {
            GivenLog = node.GivenLog with { CheckpointFloorBytes = SettingText.Size(text, 64 * 1024, MiB * MiB) },
            IsCheckpointFloorFixed = true,
        }),
    ];

    /// <param name="applyFlags">Flags override the file, so only after them can the settings be judged together.</param>
    /// <exception cref="NodeException">It names the file, and the line at fault.</exception>
    public static NodeSettings Read(string path, Func<NodeSettings, NodeSettings>? applyFlags = null)
    {
        var file = ConfigFile.Parse(path, ConfigFile.Load(path)).Top;
        var settings = file.Apply(new NodeSettings(), All);
        settings = applyFlags?.Invoke(settings) ?? settings;
        return settings.Contradiction is var (key, message) && file.Has(key)
            ? throw file.PlaceOf(key).Mistake(message)
            : settings;
    }
}
