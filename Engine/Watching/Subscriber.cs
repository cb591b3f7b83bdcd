using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Admits a core's waits and feeds, and hands whatever happens to <see cref="Waits"/> or <see cref="Feeds"/>.</summary>
internal sealed class Subscriber(CoreContext context, Heartbeats heartbeats) : IDisposable
{
    private long _lastNamedAt;
    private bool _isStopping;

    public Waits Waits { get; } = new(context);

    public Feeds Feeds { get; } = new(context, heartbeats);

    public long NextDeadline => Math.Min(Feeds.NextDeadline, Waits.NextDeadline);

    public void Open(Session session, in SubscribeRequest request, ReadOnlySpan<byte> operations, bool isFeed)
    {
        var verdict = Check(session, request, operations);
        if (!verdict.IsRefused)
        {
            var range = Operation.Read(operations);
            verdict = isFeed ? Feeds.Open(session, request, NextId(), range) : Waits.Open(session, request, NextId(), range);
        }

        if (verdict.IsRefused)
            session.Fail(request.Call, verdict);
    }

    public void NextPage(Session session, uint call, uint number)
    {
        // A feed that failed between two requests is gone, and its client is to open it again.
        if (session.Subscriptions.GetValueOrDefault(number) is not Feed feed)
            session.Fail(call, Refusal.NoSuchFeed);
        else if (feed.Call is not null)
            session.Fail(call, Refusal.TransactionBusy);
        else
            Feeds.OnNextPage(feed, call);
    }

    /// <summary>Ends the wait or the feed with that number, if there is one.</summary>
    public void End(Session session, uint number, Refusal cause)
    {
        var subscription = session.Subscriptions.GetValueOrDefault(number);
        if (subscription is Wait wait)
            Waits.Fail(wait, cause);
        else if (subscription is Feed feed)
            Feeds.Fail(feed, cause);
    }

    public void OnHangUp(Session session)
    {
        foreach (var number in session.Subscriptions.Keys)
            End(session, number, Refusal.RolledBack);
    }

    public void OnChanged(in Envelope envelope, in Changed changed)
    {
        var id = envelope.Transaction;
        if (!Waits.TryTakeChange(id, changed.At) && !Feeds.TryTakeChange(id, envelope.Shard, changed.At))
            context.Outbox.ToShard(MessageKind.Unwatch, envelope.Shard, id, default(Unwatch));
    }

    public void Poll(long elapsed, bool isTick)
    {
        if (isTick)
        {
            Waits.Tick();
            Feeds.Tick();
        }

        Waits.Poll(elapsed);
        Feeds.Poll(elapsed, isTick);
    }

    public void Reroute(ShardMap before)
    {
        Waits.Reroute(before);
        Feeds.Reroute(before);
    }

    public void BeginStop()
    {
        _isStopping = true;
        Waits.FailAll(Refusal.Stopping);
        Feeds.FailAll(Refusal.Stopping);
    }

    public void Dispose() => Feeds.Dispose();

    /// <summary>The time keeps it apart from those of this core's earlier runs, which shards may still know.</summary>
    private Timestamp NextId() => new(_lastNamedAt = Math.Max(_lastNamedAt + 1, context.Clock.Now.Earliest), context.Core);

    private Verdict Check(Session session, scoped in SubscribeRequest request, ReadOnlySpan<byte> operations)
    {
        if (!Operation.TryRead(operations, out var range) || range.Bytes.Length != operations.Length)
            return Refusal.Malformed;
        if (range.Kind != OperationKind.Range)
            return Planner.Misplaced(range.Kind);

        var now = context.Clock.Now;
        var refusal = Planner.Check(range, count: 1) is var unsound and not Refusal.None ? unsound
            : !Keys.IsBeforeEnd(range.Key, range.Operand) ? Refusal.EmptyRange
            : !session.Grant.Allows(range) ? Refusal.Denied
            : session.Subscriptions.ContainsKey(request.Number) ? Refusal.TransactionBusy
            : _isStopping ? Refusal.Stopping
            : !now.IsBounded ? Refusal.ClockUnavailable
            : request.After.Nanoseconds < 0 ? Refusal.Malformed
            : request.After.Nanoseconds > now.Latest + context.Settings.MaxClockWidth ? Refusal.AfterFuture
            : Refusal.None;
        return new Verdict(refusal, range.Key);
    }
}
