using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Watches over a coordinator's transactions: ends those that nobody wants or that have run too long, and vouches for the rest.
/// </summary>
internal sealed class Supervisor(Surroundings surroundings, Transactions transactions, Coordinator coordinator, RegionView region)
{
    private readonly EngineSettings _settings = surroundings.Settings;

    public void OnRollback(Session session, uint number)
    {
        if (session.Transactions.TryGetValue(number, out var transaction))
            Discard(transaction, Refusal.RolledBack);
    }

    public void OnHangUp(Session session)
    {
        session.IsClosed = true;
        if (session.InFlight == 0)
            return;

        foreach (var transaction in transactions)
        {
            if (transaction.Session == session)
                Discard(transaction, Refusal.RolledBack);
        }
    }

    public void BeginStop()
    {
        coordinator.IsStopping = true;
        foreach (var transaction in transactions)
        {
            if (!IsPastCommit(transaction))
                coordinator.Abort(transaction, Refusal.Stopping);
        }
    }

    public bool IsDrained()
    {
        foreach (var transaction in transactions)
        {
            if (transaction.Stage != Stage.Failed)
                return false;
        }

        return true;
    }

    public void OnProbe(in Envelope probe)
    {
        var liveness = new Liveness(IsAlive: transactions.Find(probe.Transaction) is not null);
        surroundings.Outbox.ToShard(MessageKind.Liveness, probe.Shard, probe.Transaction, liveness);
    }

    public void Tick(long now)
    {
        foreach (var transaction in transactions)
        {
            if (transaction.Stage is Stage.AwaitingTimestamp or Stage.CommitWait or Stage.Failed)
                continue;

            if (now - transaction.Id.Nanoseconds > _settings.Lifetime && !transaction.Has(RequestOptions.Pinned))
            {
                _settings.Note(RareBranch.LifetimeExpired);
                coordinator.Abort(transaction, Refusal.TooOld);
            }
            else if (transaction.Stage == Stage.Idle && IsClientTooSilent(transaction))
            {
                _settings.Note(RareBranch.ClientSilent);
                coordinator.Abort(transaction, Refusal.ClientSilent);
            }
            else if (IsOutOfPatience(transaction))
            {
                RefuseForLag(transaction, now);
            }
            else if (transaction.Stage != Stage.Idle && surroundings.IsTimeToResend(transaction.SentAt))
            {
                _settings.Note(RareBranch.RoundResent);
                coordinator.Resend(transaction);
            }
        }
    }

    /// <summary>Sends again at once what may have gone to a core that holds its shard no more.</summary>
    public void Reroute(ShardMap before)
    {
        foreach (var transaction in transactions)
        {
            var hasMoved = false;
            foreach (ref var leg in transaction.Legs.AsSpan())
                hasMoved |= surroundings.HasMoved(leg.Shard, before);
            if (hasMoved && !transaction.IsRoundComplete)
                coordinator.Resend(transaction);
        }
    }

    public Heartbeat Heartbeat(long now)
    {
        long oldestWriter = now, oldestReader = now, oldestPinned = long.MaxValue;
        foreach (var transaction in transactions)
        {
            if (transaction.Stage == Stage.Failed)
                continue;

            // A timestamp still to come is no lower than true time was when it was asked for. Doubling the wait covers any drift.
            var since = transaction.Stage == Stage.AwaitingTimestamp
                ? now - (2 * (surroundings.Clock.Elapsed - transaction.AskedAt))
                : transaction.Id.Nanoseconds;
            var snapshot = transaction.Snapshot == default ? since : transaction.Snapshot.Nanoseconds;
            oldestReader = Math.Min(oldestReader, snapshot);
            if (transaction.Has(RequestOptions.Pinned))
                oldestPinned = Math.Min(oldestPinned, snapshot);
            if (!transaction.IsReadOnly)
                oldestWriter = Math.Min(oldestWriter, since);
        }

        return new Heartbeat(surroundings.Core, now, oldestWriter, oldestReader, oldestPinned);
    }

    private bool IsOutOfPatience(Transaction transaction) =>
        transaction.Has(RequestOptions.Replica) && transaction.Stage == Stage.Executing
        && transaction.Header.Terms.PatienceMs is var patience and > 0
        && surroundings.HasElapsed(patience * Duration.Millisecond, since: transaction.RequestedAt);

    private void RefuseForLag(Transaction transaction, long now)
    {
        Span<byte> space = stackalloc byte[Counter.LongestText];
        var lag = Counter.Format(region.LagAt(now) / Duration.Millisecond, space);
        coordinator.Abort(transaction, new Verdict(Refusal.ReplicaBehind, lag));
    }

    /// <summary>Intents hold readers up at once. A pinned snapshot holds collection up, and has no lifetime to end it.</summary>
    private bool IsClientTooSilent(Transaction transaction) => transaction.Has(RequestOptions.Pinned)
        ? surroundings.HasElapsed(Math.Max(_settings.Lifetime, _settings.ClientSilence), since: transaction.Session.HeardAt)
        : surroundings.HasElapsed(_settings.ClientSilence, since: transaction.Session.HeardAt) && transaction.HoldsOthersUp;

    private static bool IsPastCommit(Transaction transaction) =>
        transaction.Stage == Stage.Committing || (transaction.ReplyOptions & ReplyOptions.Committed) != 0;

    /// <summary>
    /// Ends a transaction that its client will not ask about again. A commit that has been sent runs its course.
    /// </summary>
    private void Discard(Transaction transaction, Refusal reason)
    {
        if (IsPastCommit(transaction))
            return;

        var isBetweenSteps = transaction.Stage is Stage.Idle or Stage.Failed;
        coordinator.Abort(transaction, reason);
        if (isBetweenSteps)
            transactions.Remove(transaction);
    }
}
