using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Serves one primary's pages of feeds.</summary>
/// <remarks>
/// <para>
/// A page may reach only as far as nothing more can commit, which is the resolved timestamp. The request brings the cluster's
/// low-water mark, and the shard refuses writes below that from then on. What is left are the transactions that have entries here
/// already, so the page stops below the oldest of those. No read mark is needed, and no transaction that is still open conflicts.
/// </para>
/// <para>
/// That promise must outlast this owner. The request has been admitted below the durable horizon, which is the next owner's
/// floor, and the answer waits until every commit in it is durable.
/// </para>
/// </remarks>
internal sealed class ChangeReader(Shard shard, Watchers watchers, Answers answers, CoreContext context) : IDisposable
{
    /// <summary>Sorting or passing over a change costs far less than a key does in other long work.</summary>
    private const int StepsPerSlice = 4;

    private readonly VersionStore _versions = shard.Versions;
    private readonly EngineSettings _settings = context.Settings;
    private readonly Queue<FeedWatcher> _asking = new();
    private readonly NativeBuffer _page = new(context.Budget.Buffers, keptCapacity: 512 * 1024);
    private long _askedAt;
    private bool _isCutShort;

    public bool HasWork => _isCutShort || _versions.Changes?.HasWork == true;

    private int Steps => StepsPerSlice * _settings.Slice;

    public void OnRead(long lowWater, in ReadChanges request, Operation range)
    {
        shard.RaiseLowWater(lowWater);
        var feed = watchers.Renew(request, range);
        if (request.ReplyTo.Round < feed.Request?.ReplyTo.Round)
            return;
        if (feed.Request is null)
            _asking.Enqueue(feed);
        (feed.Request, feed.Bound, _askedAt) = (request, lowWater, context.Uptime);
    }

    public void Poll()
    {
        _isCutShort = false;
        if (_asking.Count == 0)
        {
            if (_versions.Changes is { HasWork: true } changes)
                changes.Advance(shard.Watermarks.CollectionPoint, Steps);
            return;
        }

        foreach (var feed in _asking)
        {
            if (!feed.HasEnded && !Check(feed.Request!.Value).IsRefused)
                _versions.IndexChanges(feed.Request.Value.After, shard.Watermarks.CollectionPoint);
        }

        _versions.Changes?.Resolve(shard.OldestUnresolved);
        _versions.Changes?.Advance(shard.Watermarks.CollectionPoint, Steps);
        for (int left = _asking.Count, steps = Steps; left > 0 && !(_isCutShort = steps <= 0); left--)
        {
            var feed = _asking.Dequeue();
            if (feed.HasEnded || TryAnswer(feed, feed.Request!.Value, ref steps))
                feed.Request = null;
            else
                _asking.Enqueue(feed);
        }
    }

    public void Tick()
    {
        if (_versions.Changes is null)
            return;

        if (_asking.Count == 0 && context.HasElapsed(_settings.WatchTimeout, since: _askedAt))
            _versions.DropChanges();
        else
            _versions.Changes.Resolve(shard.OldestUnresolved);
    }

    public void Dispose() => _page.Dispose();

    private Verdict Check(scoped in ReadChanges request) =>
        request.After.Timestamp.Nanoseconds < shard.Watermarks.CollectionPoint
            ? Verdict.FeedBehind(shard.Watermarks.CollectionPoint)
            : request.After.IsInsideTransaction && request.Copy != shard.HashSeed ? Refusal.FeedMoved : Refusal.None;

    private bool TryAnswer(FeedWatcher feed, in ReadChanges request, ref int steps)
    {
        var (coordinator, round) = request.ReplyTo;
        var envelope = new Envelope(MessageKind.ChangePage, shard.Id, feed.Id);
        if (Check(request) is { IsRefused: true } verdict)
        {
            _settings.Note(verdict.Refusal == Refusal.FeedMoved ? RareBranch.FeedMoved : RareBranch.FeedExpired);
            var refusal = new ChangePage { Round = round, Refusal = verdict.Refusal };
            answers.Send(coordinator, envelope, refusal, verdict.Detail, waits: false);
            return true;
        }

        var resolved = Feed.LastBelow(Math.Min(feed.Bound, _versions.Changes!.SortedBelow));
        if (resolved <= request.Cursor || context.Outbox.IsCongested(coordinator))
            return false;

        var through = Fill(feed, request, resolved, ref steps);
        feed.IsCaughtUp = feed.Newest <= through.WholeThrough;
        var page = new ChangePage(round, Refusal.None, through, shard.HashSeed, feed.Newest);
        answers.Send(coordinator, envelope, page, _page.Span, waits: shard.IsProvisional(through.Timestamp));
        _page.Clear();
        return true;
    }

    /// <summary>Returns the place up to which the page has every change.</summary>
    /// <remarks>It is called once a page, so the runtime would take minutes to find that it is hot.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ChangePosition Fill(FeedWatcher feed, in ReadChanges request, Timestamp resolved, ref int steps)
    {
        if (resolved < request.After.Timestamp)
            return request.After;

        var changes = _versions.Changes!;
        var number = changes.FirstAfter(request.After);
        while (changes.TryGet(number++, out var position, out var key, out var version) && position.Timestamp <= resolved)
        {
            if (Keys.IsInRange(key, feed.From, feed.To))
                Append(position, key, version);
            if (--steps <= 0 || _page.Length >= request.ResultBytes)
            {
                _settings.Note(RareBranch.FeedPageCutShort);
                return position;
            }
        }

        return ChangePosition.EndOf(resolved);
    }

    private void Append(ChangePosition position, ReadOnlySpan<byte> key, EntryView version)
    {
        // Nothing can land beneath the resolved timestamp, so a delta's sum is final.
        var value = _versions.Folder.FoldCommitted(version, caches: true);
        _page.Append(position);
        if (value.IsPresent)
            FoundValue.Append(_page, key, value.Value, value.ExpiresAt);
        else
            Operation.Append(_page, version.IsNull ? OperationKind.Expired : OperationKind.Absent, key, default);
    }
}
