using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <param name="Host">The same for all nodes under one running kernel.</param>
/// <param name="ClockHost">The host whose own clock the node's oracles serve. Null if they serve true time.</param>
/// <param name="HasReplicas">Whether any span is replicated, by the node's cluster file.</param>
/// <param name="NoMemoryFor">The shards that it has tried to load, and that did not fit.</param>
/// <param name="PeerVersion">Its highest version of the protocol between nodes. Release 0.1.0 writes none, and has 1.</param>
internal sealed record MemberRecord(
    int Number, string Name, string Region, string Address, int Cores, ulong Host, ulong? ClockHost, bool HasReplicas,
    Standing Standing = Standing.Fit, int[]? NoMemoryFor = null, int PeerVersion = 1, int LowestPeerVersion = 1)
{
    [JsonIgnore]
    public PeerVersions Versions => PeerVersions.Between(LowestPeerVersion, PeerVersion);

    public bool LacksMemoryFor(int shard) => NoMemoryFor?.Contains(shard) == true;

    public string ToJson() => JsonSerializer.Serialize(this, RosterJson.Default.MemberRecord);

    public Member ToMember(Layout layout) =>
        new(Number, Name, layout.Regions.TakeWhile(region => region != Region).Count(), Address, Cores);
}

/// <summary>The value of an owner key or an heir key.</summary>
/// <param name="IsServing">The core has adopted the shard, so messages may be sent to it.</param>
internal sealed record SeatRecord(int Node, int Core, bool IsServing = false)
{
    public string ToJson() => JsonSerializer.Serialize(this, RosterJson.Default.SeatRecord);
}

internal sealed record Leased<T>(T Value, long Lease, long Revision);

/// <summary>
/// What etcd holds at one revision: the members; the owner of each copy; its heir, if a node has caught up with its log and is
/// ready to take it over; and the nodes that were members. A key that makes no sense is left out.
/// </summary>
internal sealed class Roster
{
    public const string MembersPrefix = "live/members/";

    private const string OwnersPrefix = "live/owners/", HeirsPrefix = "live/heirs/";

    private readonly EtcdListing _listing;
    private readonly Layout _layout;
    private readonly Dictionary<int, Leased<MemberRecord>> _members = [];
    private readonly Dictionary<string, Leased<SeatRecord>> _seats = [];

    public Roster(EtcdListing listing, Layout layout)
    {
        (_listing, _layout) = (listing, layout);
        foreach (var (name, entry) in listing.Under(MembersPrefix))
        {
            if (Read(entry, RosterJson.Default.MemberRecord) is { } member && member.Value.Name == name && IsSound(member.Value))
                _members[member.Value.Number] = member;
        }

        ReadSeats(OwnersPrefix);
        ReadSeats(HeirsPrefix);
    }

    public long Revision => _listing.Revision;

    public IEnumerable<MemberRecord> Members => _members.Values.Select(member => member.Value).OrderBy(member => member.Number);

    /// <summary>The nodes that are members no more, though they were neither stopped nor drained.</summary>
    public IEnumerable<NodeRecord> Missing => _listing.Under(NodeRecord.Prefix)
        .Where(node => _listing[MemberKey(node.Name)] is null).Select(node => RecordOf(node.Name)).OfType<NodeRecord>()
        .Where(node => !node.MayBeAbsent).OrderBy(node => node.Name, StringComparer.Ordinal);

    public static string MemberKey(string name) => MembersPrefix + name;

    public static string OwnerKey(string region, int shard) => $"{OwnersPrefix}{region}/{shard}";

    public static string HeirKey(string region, int shard) => $"{HeirsPrefix}{region}/{shard}";

    /// <summary>Of its last change, even if it makes no sense. Null if there is no such key.</summary>
    public long? RevisionOf(string key) => _listing[key]?.Revision;

    public string? ValueOf(string key) => _listing[key]?.Value;

    public NodeRecord? RecordOf(string name) =>
        _listing[NodeRecord.KeyOf(name)] is { } entry
        && Read(entry, RosterJson.Default.NodeRecord)?.Value is { Address: not null, Shards: not null } node
        && node.Name == name && _layout.Regions.Contains(node.Region)
            ? node
            : null;

    public Leased<MemberRecord>? MemberWith(int number) => _members.GetValueOrDefault(number);

    public Leased<SeatRecord>? OwnerOf(string region, int shard) => _seats.GetValueOrDefault(OwnerKey(region, shard));

    public Leased<SeatRecord>? HeirOf(string region, int shard) => _seats.GetValueOrDefault(HeirKey(region, shard));

    private static Leased<T>? Read<T>(EtcdEntry entry, JsonTypeInfo<T> type)
    {
        try
        {
            return JsonSerializer.Deserialize(entry.Value, type) is { } value
                ? new Leased<T>(value, entry.Lease, entry.Revision)
                : null;
        }
        catch (JsonException)
        {
            return null;
        }
    }

    private void ReadSeats(string prefix)
    {
        foreach (var (name, entry) in _listing.Under(prefix))
        {
            if (Read(entry, RosterJson.Default.SeatRecord) is { } seat && IsSound(seat))
                _seats[prefix + name] = seat;
        }
    }

    private bool IsSound(MemberRecord member) =>
        member is { Number: > 0 and <= CoreId.HighestNode, Cores: > 0 and <= CoreId.MostCoresPerNode, Name: not null }
        && _layout.Regions.Contains(member.Region)
        && ServerAddress.TryParse(member.Address ?? "") is not null;

    private bool IsSound(Leased<SeatRecord> seat) =>
        MemberWith(seat.Value.Node) is { } member && member.Lease == seat.Lease && (uint)seat.Value.Core < member.Value.Cores;
}

[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower, UseStringEnumConverter = true)]
[JsonSerializable(typeof(MemberRecord))]
[JsonSerializable(typeof(NodeRecord))]
[JsonSerializable(typeof(SeatRecord))]
internal sealed partial class RosterJson : JsonSerializerContext;
