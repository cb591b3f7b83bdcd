using System.Text.Json.Serialization;

namespace K2Fast.Protocol;

/// <summary>The answer to <see cref="RequestKind.Status"/>. Later versions add fields, and readers ignore those that they do not know.</summary>
internal sealed record NodeStatus(
    string Version,
    string Address,
    double UptimeSeconds,
    long MemoryUsed,
    long MemoryLimit,
    double ClockWidthUs,
    IReadOnlyList<CoreStatus> Cores,
    IReadOnlyList<ShardStatus> Shards);

/// <param name="Cpu">The CPU that its loop is pinned to, or null if it runs unpinned.</param>
/// <param name="AllocatedBytes">Managed memory that its loop has allocated since it started.</param>
internal sealed record CoreStatus(int Core, int? Cpu, int Connections, int OpenTransactions, long Commits, long Conflicts, long AllocatedBytes);

internal sealed record ShardStatus(int Shard, int Core, long Keys, long Versions, int UnresolvedTransactions, long Flushes, long DiskBytes);

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower)]
[JsonSerializable(typeof(NodeStatus))]
internal sealed partial class StatusJson : JsonSerializerContext;
