using System.Text.Json;
using K2Fast.Protocol;

namespace K2Fast.Server;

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

    /// <summary>The writes that keep the records true: the node's own, and the times of the deaths that it has noticed.</summary>
    public static IEnumerable<EtcdChange> Updates(Etcd etcd, Roster roster, NodeRecord own, IEnumerable<DownNode> down)
    {
        var dated =
            from node in roster.Missing
            join noticed in down on node.Name equals noticed.Name
            where node.DownSince is null
            select node with { DownSince = noticed.Since };
        return
            from node in dated.Append(own)
            let key = KeyOf(node.Name)
            let memberKey = Roster.MemberKey(node.Name)
            where roster.ValueOf(key) != node.ToJson()
            select etcd.Change().IfUnchanged(key, roster.RevisionOf(key)).IfUnchanged(memberKey, roster.RevisionOf(memberKey))
                .Put(key, node.ToJson());
    }

    /// <summary>The write that removes all trace of a node, and frees its number.</summary>
    /// <exception cref="NodeException">It is running, or there is no such node.</exception>
    public static EtcdChange Forget(Etcd etcd, EtcdListing listing, string name)
    {
        var (memberKey, numberKey) = (Roster.MemberKey(name), Charter.NumberKey(name));
        if (listing[memberKey] is not null)
            throw new NodeException(ErrorCode.Invalid, $"node {name} is running: stop it before it is forgotten");
        if (listing[numberKey] is null && listing[KeyOf(name)] is null)
        {
            var names = listing.Under(Charter.NumberKey("")).Select(number => number.Name).Order(StringComparer.Ordinal);
            throw new NodeException(ErrorCode.Invalid, Spelling.Unknown("node", name, [.. names]));
        }

        return etcd.Change().IfUnchanged(memberKey, null).IfUnchanged(numberKey, listing[numberKey]?.Revision)
            .Delete(KeyOf(name)).Delete(numberKey);
    }

    public string ToJson() => JsonSerializer.Serialize(this, RosterJson.Default.NodeRecord);
}
