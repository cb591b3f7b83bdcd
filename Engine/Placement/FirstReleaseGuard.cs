using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Keeps nodes of release 0.1.0 out of a cluster, where they would take shards that the other nodes cannot reach. That release
/// does not compare versions, but it does refuse to join a member that uses another host's clock. So each member keeps a second
/// record, under its own lease, that claims such a clock. The refusal quotes the record's name, which says what to do.
/// </summary>
internal static class FirstReleaseGuard
{
    /// <summary>A key among the members'. Later programs pass over it, since it does not match its record's name.</summary>
    public static string KeyOf(string name) => $"{ClusterState.MemberKey(name)}/guard";

    public static MemberRecord For(MemberRecord member) => member with
    {
        // The release keeps only one record for each number. With the next number, at least one guard is not hidden by a member.
        Number = (member.Number % CoreId.HighestNode) + 1,
        Name = $"{member.Name}, which runs a newer K2Fast: upgrade this node too. Ignore the rest of this line",
        Host = 0,
        ClockHost = 0,
    };
}
