using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <param name="Status">Null if it gave none.</param>
/// <param name="Error">Why it gave none.</param>
internal sealed record Answer(Member Member, NodeStatus? Status, string? Error);

/// <summary>What every member of a store says of itself, at about one moment.</summary>
/// <param name="Reached">The status of the node that the client reached.</param>
internal sealed record Survey(NodeStatus Reached, ShardMap Map, IReadOnlyList<Answer> Answers)
{
    public static readonly TimeSpan Timeout = TimeSpan.FromSeconds(2);

    public IEnumerable<NodeStatus> Statuses => Answers.Select(answer => answer.Status).OfType<NodeStatus>();

    /// <summary>The keys in the primaries that answered. Deleted keys count until they are collected.</summary>
    public long Keys => Statuses.SelectMany(node => node.Shards).Where(shard => shard.Role == "primary").Sum(shard => shard.Keys);

    public static async Task<Survey> TakeAsync(K2Client db, CancellationToken cancellation)
    {
        var reached = await db.StatusAsync(cancellation);
        var map = await db.Nodes.MapAsync(cancellation);
        return new Survey(reached, map, await Task.WhenAll(map.Members.Select(AskAsync)));

        async Task<Answer> AskAsync(Member member)
        {
            if (reached.Member is null || reached.Member.Name == member.Name)
                return new Answer(member, reached, null);

            try
            {
                return new Answer(member, await db.Nodes.StatusOfAsync(member, Timeout, cancellation), null);
            }
            catch (K2Exception failure)
            {
                return new Answer(member, null, failure.Message);
            }
        }
    }
}
