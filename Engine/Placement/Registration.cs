using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// A node's first step, before it has cores: it reads the cluster's keys, checks itself against them, and records its start. The
/// first node founds the cluster that way. If another node starts in between, the write fails and it begins again.
/// </summary>
/// <remarks>Its callbacks throw a <see cref="PlacementException"/> if the node does not belong in the cluster.</remarks>
internal sealed class Registration(PlacementContext context, ILogStore store, FoundingValues founding) : IPolled
{
    private readonly StartupRetry _retry = new(context);

    /// <summary>Null until the node is registered.</summary>
    public ClusterIdentity? Identity { get; private set; }

    public long NextDeadline { get; private set; } = context.Now;

    public void Poll()
    {
        if (context.Now < NextDeadline)
            return;
        NextDeadline = Duration.Never;
        context.Etcd.List(Propose, OnFailure);
    }

    private void Propose(EtcdListing kept)
    {
        var proposal = new ClusterIdentity(kept, context.Settings, store, founding);
        context.Etcd.Write(proposal.Change, revision => OnWritten(proposal, revision), OnFailure);
    }

    private void OnWritten(ClusterIdentity proposal, long? revision)
    {
        if (revision is null)
        {
            NextDeadline = context.Now;
            return;
        }

        proposal.Confirm(revision.Value, store);
        Identity = proposal;
    }

    private void OnFailure(EtcdException failure) => NextDeadline = _retry.OnFailure(failure);
}
