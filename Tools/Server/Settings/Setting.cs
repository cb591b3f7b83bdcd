using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>One setting by name, read the same way from a flag and from a file.</summary>
/// <param name="Apply">Throws a <see cref="FormatException"/> that says what was expected.</param>
internal record Setting<T>(string Name, Func<T, string, T> Apply);

/// <summary>A node's setting.</summary>
internal sealed record Setting(string Name, Func<NodeSettings, string, NodeSettings> Apply) : Setting<NodeSettings>(Name, Apply)
{
    private const long MiB = 1024 * 1024;
    private const long Day = 24 * 60 * Duration.Minute;

    public static IReadOnlyList<Setting> All { get; } =
    [
        new("data", (node, text) => node with { DataPath = SettingText.Folder(text) }),
        new("listen", (node, text) => node with { Listen = SettingText.Address(text) }),
        new("insecure", (node, text) => node with { Insecure = SettingText.Switch(text) }),
        new("cores", (node, text) => node with { Cores = SettingText.Count(text, NodeSettings.MostCores) }),
        new("shards", (node, text) => node with { Shards = SettingText.Count(text, Limits.Shards) }),
        new("memory", (node, text) => node with { MemoryBytes = SettingText.Size(text, MiB, 1024 * MiB * MiB) }),
        new("pin", (node, text) => node with { Runtime = node.Runtime with { Pin = SettingText.Switch(text) } }),
        new("connections", (node, text) => node with
        {
            Runtime = node.Runtime with { Connections = SettingText.Count(text, 1_000_000) },
        }),
        new("oracle", (node, text) => node with { Oracles = ClockSettingText.Oracles(text) }),
        new("issuer", (node, text) => node with { Issuer = node.Issuer with { Kind = ClockSettingText.Issuer(text) } }),
        new("batch_ttl", (node, text) => node with
        {
            Issuer = node.Issuer with { BatchTtl = SettingText.Time(text, Duration.Microsecond, 20 * Duration.Millisecond) },
        }),
        new("history", (node, text) => node with
        {
            Engine = node.Engine with { History = SettingText.Time(text, 0, 365 * Day) },
        }),
        new("transaction_lifetime", (node, text) => node with
        {
            Engine = node.Engine with { Lifetime = SettingText.Time(text, 100 * Duration.Millisecond, Day) },
        }),
        new("transaction_size", (node, text) => node with
        {
            // The least leaves room for the largest value at the end of one of restore's and import's batches.
            Engine = node.Engine with { TransactionBytes = (int)SettingText.Size(text, 2 * MiB, 512 * MiB) },
        }),
        new("checkpoint_floor", (node, text) => node with
        {
            Log = node.Log with { CheckpointFloorBytes = SettingText.Size(text, 64 * 1024, MiB * MiB) },
        }),
    ];

    public static Setting? Find(string name) => All.FirstOrDefault(setting => setting.Name == name);
}
