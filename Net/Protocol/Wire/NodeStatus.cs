using System.Text.Json.Serialization;

namespace K2Fast.Protocol;

/// <summary>The answer to <see cref="RequestKind.Status"/>. Later versions add fields, and readers ignore those that they do not know.</summary>
/// <param name="AllocatedBytes">Managed memory that the whole process has allocated since it started, to within a few KiB.</param>
internal sealed record NodeStatus(
    string Version,
    string Address,
    double UptimeSeconds,
    long MemoryUsed,
    long MemoryLimit,
    double ClockWidthUs,
    IReadOnlyList<CoreStatus> Cores,
    IReadOnlyList<ShardStatus> Shards,
    long AllocatedBytes = 0,
    int GarbageCollections = 0);

/// <param name="Cpu">The CPU that its loop is pinned to, or null if it runs unpinned.</param>
/// <param name="AllocatedBytes">Managed memory that its loop has allocated since it started, other than for status requests.</param>
internal sealed record CoreStatus(int Core, int? Cpu, int Connections, int OpenTransactions, long Commits, long Conflicts, long AllocatedBytes);

internal sealed record ShardStatus(int Shard, int Core, long Keys, long Versions, int UnresolvedTransactions, long Flushes, long DiskBytes);

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower)]
[JsonSerializable(typeof(NodeStatus))]
internal sealed partial class StatusJson : JsonSerializerContext;
