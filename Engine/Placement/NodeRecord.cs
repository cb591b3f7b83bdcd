using System.Text.Json;

namespace K2Fast.Engine;

/// <summary>
/// What etcd keeps of a node without a lease, so that it is still known once it has died. The node writes it while it runs, and
/// whichever node first misses it adds the time.
/// </summary>
/// <param name="Shards">Those that it last held, as primaries or replicas.</param>
/// <param name="MayBeAbsent">It was told to stop, or has been drained, so it is not missed.</param>
internal sealed record NodeRecord(
    string Name, string Region, string Address, int Cores, int[] Shards, bool MayBeAbsent, DateTimeOffset? DownSince = null)
{
    public const string Prefix = "nodes/";

    public static string KeyOf(string name) => Prefix + name;

    /// <summary>The write that removes all trace of a node and frees its number, unless it runs or has started since.</summary>
    public static EtcdChange Forget(EtcdListing listing, string name)
    {
        var numberKey = ClusterIdentity.NumberKey(name);
        return new EtcdChange()
            .IfUnchanged(ClusterState.MemberKey(name), null).IfUnchanged(numberKey, listing[numberKey]?.Revision)
            .Delete(KeyOf(name)).Delete(numberKey);
    }

    /// <summary>The write that stores this record, unless the node comes or goes first. Null if it is stored already.</summary>
    public EtcdChange? UpdateIn(ClusterState state)
    {
        var (key, memberKey) = (KeyOf(Name), ClusterState.MemberKey(Name));
        var json = JsonSerializer.Serialize(this, ClusterJson.Default.NodeRecord);
        return state.ValueOf(key) == json
            ? null
            : new EtcdChange().IfUnchanged(key, state.RevisionOf(key)).IfUnchanged(memberKey, state.RevisionOf(memberKey))
                .Put(key, json);
    }
}
