using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Watches over a coordinator's transactions: ends those that nobody wants or that have run too long, and vouches for the rest.
/// </summary>
internal sealed class Supervisor(CoreContext context, Transactions transactions, Coordinator coordinator, RegionView region)
{
    private readonly EngineSettings _settings = context.Settings;
    private readonly Causes _causes = new(context);

    public void OnRollback(Session session, uint number)
    {
        if (session.Transactions.TryGetValue(number, out var transaction))
            Discard(transaction);
        else
            session.Aborted.Forget(number);
    }

    public void OnHangUp(Session session)
    {
        session.IsClosed = true;
        if (session.InFlight == 0)
            return;

        foreach (var transaction in transactions)
        {
            if (transaction.Session == session)
                Discard(transaction);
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

    public void OnBlocked(in Envelope envelope, in Blocked blocked, ReadOnlySpan<byte> key)
    {
        if (transactions.Find(envelope.Transaction) is { TimeoutMs: > 0 } transaction && transaction.Round == blocked.Round)
            (transaction.Obstacle ??= new Obstacle()).Set(envelope.Shard, blocked, key);
    }

    public void OnProbe(in Envelope probe)
    {
        var liveness = new Liveness(IsAlive: transactions.Find(probe.Transaction) is not null);
        context.Outbox.ToShard(MessageKind.Liveness, probe.Shard, probe.Transaction, liveness);
    }

    public void Tick(long now)
    {
        foreach (var transaction in transactions)
        {
            if (transaction.Stage is Stage.AwaitingTimestamp or Stage.CommitWait)
                continue;

            if (now - transaction.Id.Nanoseconds > _settings.Lifetime && !transaction.Has(RequestOptions.Pinned))
            {
                _settings.Note(RareBranch.LifetimeExpired);
                coordinator.Abort(transaction, Refusal.TooOld);
            }
            else if (transaction.Stage == Stage.Idle && IsClientTooSilent(transaction))
            {
                _settings.Note(RareBranch.ClientSilent);
                coordinator.Abort(transaction, transaction.Has(RequestOptions.Pinned) ? Refusal.PinSilent : Refusal.ClientSilent);
            }
            else if (IsOutOfTimeout(transaction))
            {
                _settings.Note(RareBranch.TimeoutRanOut);
                var isReplica = transaction.Has(RequestOptions.Replica);
                coordinator.Abort(transaction, isReplica ? Causes.OfLag(region.LagAt(now)) : _causes.OfDelay(transaction));
            }
            else if (transaction.Stage != Stage.Idle && context.IsTimeToResend(transaction.SentAt))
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
                hasMoved |= context.HasMoved(leg.Shard, before);
            if (hasMoved && !transaction.IsRoundComplete)
                coordinator.Resend(transaction);
        }
    }

    public Heartbeat Heartbeat(long now)
    {
        long oldestWriter = now, oldestReader = now, oldestPinned = long.MaxValue;
        foreach (var transaction in transactions)
        {
            // A timestamp still to come is no lower than true time was when it was asked for. Doubling the wait covers any drift.
            var since = transaction.Stage == Stage.AwaitingTimestamp
                ? now - (2 * (context.Clock.Elapsed - transaction.AskedAt))
                : transaction.Id.Nanoseconds;
            var snapshot = transaction.Snapshot == default ? since : transaction.Snapshot.Nanoseconds;
            oldestReader = Math.Min(oldestReader, snapshot);
            if (transaction.Has(RequestOptions.Pinned))
                oldestPinned = Math.Min(oldestPinned, snapshot);
            if (!transaction.IsReadOnly)
                oldestWriter = Math.Min(oldestWriter, since);
        }

        return new Heartbeat(context.Core, now, oldestWriter, oldestReader, oldestPinned);
    }

    /// <summary>However impatient, a request outlasts one tick, at which shards report what their reads wait for.</summary>
    private bool IsOutOfTimeout(Transaction transaction) =>
        transaction is { TimeoutMs: > 0, Stage: Stage.Reserving or Stage.Executing or Stage.Settling }
        && context.HasElapsed(
            Math.Max(transaction.TimeoutMs * Duration.Millisecond, _settings.TickInterval), since: transaction.RequestedAt);

    /// <summary>Intents hold readers up at once. A pinned snapshot holds collection up, and has no lifetime to end it.</summary>
    private bool IsClientTooSilent(Transaction transaction) => transaction.Has(RequestOptions.Pinned)
        ? context.HasElapsed(Math.Max(_settings.Lifetime, _settings.ClientSilence), since: transaction.Session.HeardAt)
        : context.HasElapsed(_settings.ClientSilence, since: transaction.Session.HeardAt) && transaction.HoldsOthersUp;

    private static bool IsPastCommit(Transaction transaction) =>
        transaction.Stage == Stage.Committing || (transaction.ReplyOptions & ReplyOptions.Committed) != 0;

    /// <summary>
    /// Ends a transaction that its client will not ask about again. A commit that has been sent runs its course.
    /// </summary>
    private void Discard(Transaction transaction)
    {
        if (!IsPastCommit(transaction))
            coordinator.Abort(transaction, Refusal.RolledBack);
    }
}
