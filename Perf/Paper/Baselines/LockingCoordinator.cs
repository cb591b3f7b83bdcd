namespace K2Fast.Perf.Paper;

/// <summary>
/// d2PL-TTC, Spanner's protocol: two-phase locking, and two-phase commit with a timestamp from TrueTime and no commit wait.
/// Writes are kept back until the commit, so that their locks are held no longer than need be. The decision is logged on the
/// coordinator's own core, and shards that were only read are not asked to prepare.
/// </summary>
internal sealed class LockingCoordinator(BaselineCluster cluster, BaselineShard home, Attempt attempt)
    : BaselineCoordinator(cluster, home, attempt)
{
    private readonly List<Write> _unsent = [];

    private Timestamp HighestVote => Participants.Aggregate(default(Timestamp), (top, each) => Timestamp.Max(top, each.Earliest));

    protected override Task<bool> TryStepAsync(List<Write> writes, Read[] reads)
    {
        _unsent.AddRange(writes);
        Assign(_unsent.FindAll(IsRead), reads);
        _unsent.RemoveAll(IsRead);
        return AskAsync(each => each.IsBusy, each => ShardOf(each).ServeAsync(each, seesOwnWrites: true));

        bool IsRead(Write write) => Array.Exists(reads, read => read.Includes(write.Key));
    }

    protected override async Task<bool> TryCommitAsync(List<Write> writes, Read[] reads)
    {
        Assign([.. _unsent, .. writes], reads);
        var involved = Participants.Count(IsInvolved);
        if (!await AskAsync(IsInvolved, involved == 1 ? CommitAloneAsync : VoteAsync))
            return false;

        if (involved == 0)
            Timestamp = HighestVote;
        else if (involved > 1)
            Timestamp = await ((LockingShard)Home).DecideAsync(On(Home), HighestVote);
        ResolveInBackground(Timestamp);
        return true;
    }

    private static bool IsInvolved(Participant participant) => participant.IsBusy || participant.HasWrites;

    private static LockingShard ShardOf(Participant participant) => (LockingShard)participant.Shard;

    private async ValueTask<bool> CommitAloneAsync(Participant participant)
    {
        if (!await ShardOf(participant).ServeAsync(participant, seesOwnWrites: false))
            return false;
        Timestamp = await ShardOf(participant).DecideAsync(participant, HighestVote);
        return true;
    }

    private async ValueTask<bool> VoteAsync(Participant participant)
    {
        if (!await ShardOf(participant).ServeAsync(participant, seesOwnWrites: false))
            return false;
        if (participant.HasWrites && participant.Shard != Home)
            await ShardOf(participant).PrepareAsync(participant);
        return true;
    }
}
