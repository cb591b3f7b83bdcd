using System.Text.Json;
using System.Text.Json.Serialization;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>The value of an owner key, or of a transfer target's key.</summary>
/// <param name="IsServing">The core has adopted the shard, so messages may be sent to it.</param>
internal sealed record AssignmentRecord(int Node, int Core, bool IsServing = false)
{
    public string ToJson() => JsonSerializer.Serialize(this, ClusterJson.Default.AssignmentRecord);
}

/// <param name="Revision">Of its key's last change.</param>
internal sealed record Leased<T>(T Value, long Lease, long Revision);

/// <summary>
/// What etcd holds at one revision: the members; the owner of each copy; its transfer target, if a node has caught up with its
/// log and is ready to take it over; and the nodes that were members. A key that makes no sense is left out.
/// </summary>
internal sealed class ClusterState
{
    public const string MembersPrefix = "live/members/", OwnersPrefix = "live/owners/";

    /// <summary>Release 0.1.0 called a transfer target an heir, and the key keeps that name.</summary>
    public const string TargetsPrefix = "live/heirs/";

    private readonly Dictionary<int, Leased<MemberRecord>> _members = [];
    private readonly Dictionary<string, Leased<AssignmentRecord>> _assignments = [];

    /// <param name="founding">That of the node's file, for a cluster that has never been changed.</param>
    public ClusterState(EtcdListing listing, Layout founding)
    {
        Listing = listing;
        Applied = listing[AppliedLayout.Key] is { } applied ? AppliedLayout.Parse(applied) : null;
        Layout = Applied?.Layout ?? founding;
        foreach (var (name, entry) in listing.Under(MembersPrefix))
        {
            if (entry.Parse(ClusterJson.Default.MemberRecord) is { } member && member.Name == name && IsSound(member))
                _members[member.Number] = new(member, entry.Lease, entry.Revision);
        }

        Members = [.. _members.Values.Select(member => member.Value).OrderBy(member => member.Number)];
        foreach (var (key, entry) in listing.Entries)
        {
            if (IsAssignmentKey(key) && entry.Parse(ClusterJson.Default.AssignmentRecord) is { } assignment
                && IsSound(assignment, entry.Lease))
                _assignments[key] = new(assignment, entry.Lease, entry.Revision);
        }
    }

    public EtcdListing Listing { get; }

    public long Revision => Listing.Revision;

    /// <summary>Null if the cluster has never been changed while it ran.</summary>
    public AppliedLayout? Applied { get; }

    public Layout Layout { get; }

    /// <summary>By number.</summary>
    public IReadOnlyList<MemberRecord> Members { get; }

    /// <summary>All nodes that have been members and are not forgotten, whether or not they run. By name.</summary>
    public IEnumerable<NodeRecord> Nodes =>
        Listing.Under(NodeRecord.Prefix).Select(node => RecordOf(node.Name)).OfType<NodeRecord>();

    /// <summary>The nodes that are members no more, though they were neither stopped nor drained. By name.</summary>
    public IEnumerable<NodeRecord> Missing => Nodes.Where(node => !node.MayBeAbsent && Listing[MemberKey(node.Name)] is null);

    public static string MemberKey(string name) => MembersPrefix + name;

    public static string OwnerKey(string region, int shard) => $"{OwnersPrefix}{region}/{shard}";

    /// <summary>Of the key's last change, even if its value makes no sense. Null if there is no such key.</summary>
    public long? RevisionOf(string key) => Listing[key]?.Revision;

    public string? ValueOf(string key) => Listing[key]?.Value;

    public NodeRecord? RecordOf(string name) =>
        Listing[NodeRecord.KeyOf(name)]?.Parse(ClusterJson.Default.NodeRecord) is { Address: not null, Shards: not null } node
        && node.Name == name && Layout.Regions.Contains(node.Region)
            ? node
            : null;

    /// <param name="number">The node's own, and not a core's as in <see cref="ShardMap.MemberWith"/>.</param>
    public Leased<MemberRecord>? MemberWith(int number) => _members.GetValueOrDefault(number);

    public Leased<AssignmentRecord>? OwnerOf(Copy copy) => _assignments.GetValueOrDefault(OwnerKeyOf(copy));

    public Leased<AssignmentRecord>? TargetOf(Copy copy) => _assignments.GetValueOrDefault(TargetKeyOf(copy));

    public string OwnerKeyOf(Copy copy) => OwnerKey(Layout.Regions[copy.Region], copy.Shard);

    public string TargetKeyOf(Copy copy) => $"{TargetsPrefix}{Layout.Regions[copy.Region]}/{copy.Shard}";

    /// <summary>Whether any node of the region has ever started.</summary>
    public bool HasLogsOf(int region) => Listing[ClusterIdentity.LogsKey(Layout.Regions[region])] is not null;

    private static bool IsAssignmentKey(string key) =>
        key.StartsWith(OwnersPrefix, StringComparison.Ordinal) || key.StartsWith(TargetsPrefix, StringComparison.Ordinal);

    private bool IsSound(MemberRecord member) =>
        member is { Number: > 0 and <= CoreId.HighestNode, Cores: > 0 and <= CoreId.MostCoresPerNode, Name: not null }
        && Layout.Regions.Contains(member.Region)
        && ServerAddress.TryParse(member.Address ?? "") is not null;

    private bool IsSound(AssignmentRecord assignment, long lease) =>
        MemberWith(assignment.Node) is { } member && member.Lease == lease && (uint)assignment.Core < member.Value.Cores;
}

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower, UseStringEnumConverter = true)]
[JsonSerializable(typeof(MemberRecord))]
[JsonSerializable(typeof(NodeRecord))]
[JsonSerializable(typeof(AssignmentRecord))]
[JsonSerializable(typeof(AppliedLayout))]
internal sealed partial class ClusterJson : JsonSerializerContext;
