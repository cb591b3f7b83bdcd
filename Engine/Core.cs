using System.Diagnostics.CodeAnalysis;
using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// The engine of one core: a coordinator for its clients, and a copy of each of its shards. Requests, messages and the passing
/// of time go in; completions, messages and log records come out. It never waits, and one thread makes every call.
/// <para>
/// Its host runs it in turns. A turn hands over what has arrived, to <see cref="Requests"/> and <see cref="OnMessage"/>, and
/// calls <see cref="Poll"/> and then <see cref="Flush"/>, so that one flush of each log carries the whole turn's records. The
/// coordinator and the shards talk only by messages, even on the same core, so one node and a cluster run the same code. To
/// follow a commit, start at <see cref="Coordinator"/>.
/// </para>
/// </summary>
internal sealed class Core : IDisposable
{
    private const int TicksBetweenTrims = 20;

    private readonly CoreContext _context;
    private readonly TransactionTable _transactions;
    private readonly Coordinator _coordinator;
    private readonly Supervisor _supervisor;
    private readonly PointReads _pointReads;
    private readonly Heartbeats _heartbeats;
    private readonly Heartbeater _heartbeater;
    private readonly Subscriber _subscriber;
    private readonly RegionView _region;
    private readonly ShardCopies _copies;
    private SpanCheck? _spanCheck;
    private long _nextTick;
    private long _trimmedAt;

    /// <param name="id">Its <see cref="CoreId"/>. Its node is a member of the map.</param>
    public Core(
        int id, ShardMap map, ulong store, IReadOnlyList<Shard> ownShards,
        IClock clock, INetwork network, EngineSettings settings, MemoryBudget budget)
    {
        _context = new CoreContext(id, map, clock, network, settings, budget);
        _transactions = new TransactionTable(settings, budget);
        _region = new RegionView(_context);
        _coordinator = new Coordinator(_context, _transactions, _region);
        _supervisor = new Supervisor(_context, _transactions, _coordinator, _region);
        _heartbeats = _context.Heartbeats;
        _subscriber = new Subscriber(_context, _heartbeats);
        _heartbeater = new Heartbeater(_context, _transactions, _subscriber.Feeds);
        _copies = new ShardCopies(_context);
        _pointReads = new PointReads(_context, _coordinator, _copies);
        Requests = new RequestHandler(_context, _coordinator, _pointReads, _supervisor, _heartbeats, _subscriber, store);
        _heartbeats.ExpectAllCores();
        foreach (var shard in ownShards)
            Adopt(shard);
    }

    /// <summary>Where clients' requests go in.</summary>
    public RequestHandler Requests { get; }

    /// <summary>The shards that it holds now. A change makes a new list.</summary>
    public IReadOnlyList<Shard> Shards => _copies.Shards;

    public ShardMap Map => _context.Map;

    public EngineSettings Settings => _context.Settings;

    /// <summary>Nanoseconds, to the last tick. It costs no clock read.</summary>
    public long Uptime => _context.Uptime;

    public int OpenTransactions => _transactions.Count;

    public int OpenWaits => _subscriber.Waits.Count;

    public int OpenFeeds => _subscriber.Feeds.All.Count;

    public long Commits => _coordinator.Commits;

    public long Conflicts => Observer.Conflicts;

    public Observer Observer => _context.Observer;

    public bool IsDrained => _transactions.Count == 0;

    public bool IsSealed => Array.TrueForAll(_copies.All, copy => copy.IsSealed);

    /// <summary>
    /// When <see cref="Poll"/> next has work, in <see cref="IClock.Elapsed"/>, unless something arrives before.
    /// </summary>
    public long NextDeadline
    {
        get
        {
            var deadline = Math.Min(_nextTick, _coordinator.NextDeadline);
            deadline = Math.Min(deadline, Math.Min(_subscriber.NextDeadline, _heartbeater.NextDeadline));
            foreach (var copy in _copies.All)
                deadline = Math.Min(deadline, copy.NextDeadline);
            return deadline;
        }
    }

    public OpenTransaction[] OldestTransactions() =>
        TransactionReport.Oldest(_transactions, CoreId.IndexOf(_context.Core), Observer.Now);

    /// <summary>Up to that many of its open feeds, with the oldest cursor first.</summary>
    public OpenFeed[] SlowestFeeds(int most) =>
    [
        .. _subscriber.Feeds.All.OrderBy(feed => feed.Cursor).Take(most)
            .Select(feed => new OpenFeed(FeedReport.Of(feed, _heartbeats, _context), feed.Range)),
    ];

    /// <summary>Whether a feed's cursor is older than that. It allocates nothing.</summary>
    public bool HasFeedBehind(long lag)
    {
        foreach (var feed in _subscriber.Feeds.All)
        {
            if (_context.Clock.Now.Earliest - feed.Cursor.Nanoseconds > lag)
                return true;
        }

        return false;
    }

    /// <summary>Starts to serve a shard whose log this node has just taken.</summary>
    public void Adopt(Shard shard) => _copies.Adopt(shard);

    /// <summary>Stops serving a shard. It departs once its log holds all that lets the next holder start at once.</summary>
    public void HandOver(int shard) => _copies.HandOver(shard);

    /// <summary>Makes a shard depart now, whatever its log is doing.</summary>
    public void Evict(int shard) => _copies.Evict(shard);

    /// <summary>Ask after <see cref="Poll"/>, and after <see cref="Evict"/>.</summary>
    public bool TryTakeDeparture([NotNullWhen(true)] out Departure? departure) => _copies.TryTakeDeparture(out departure);

    /// <summary>Finds out whether the layout's pending span may be opened. It gives up if the span stops being pending.</summary>
    public void CheckPendingSpan(Action<SpanFinding> done) =>
        _spanCheck = _context.Layout.Pending is { } span ? new SpanCheck(span, _context, done) : null;

    /// <summary>Takes a newer map. It decides only where messages go, and never what is served.</summary>
    public void Reroute(ShardMap map)
    {
        var before = _context.Map;
        _context.Outbox.Map = map;
        _spanCheck = _spanCheck?.Version == map.Layout.Pending?.Added!.Version ? _spanCheck : null;
        _heartbeats.ExpectAllCores();
        _supervisor.Reroute(before);
        _subscriber.Reroute(before);
        foreach (var copy in _copies.All)
            copy.Reroute(before);
    }

    /// <summary>Starts to load what a message that is about to come will need. It changes nothing but speed.</summary>
    public void Prefetch(ReadOnlySpan<byte> message)
    {
        ref readonly var envelope = ref Frame.Take<Envelope>(ref message);
        if (envelope.Kind is MessageKind.Result or MessageKind.Decided or MessageKind.BatchDone or MessageKind.Blocked)
            Cache.Prefetch(_transactions.Find(envelope.Transaction), Transaction.CacheLines);
        else
            _copies[envelope.Shard]?.Prefetch(envelope, message);
    }

    public void OnMessage(ReadOnlySpan<byte> message)
    {
        var body = message;
        ref readonly var envelope = ref Frame.Take<Envelope>(ref body);
        switch (envelope.Kind)
        {
            case MessageKind.PrefixCeded:
                _spanCheck?.OnCeded(envelope.Shard, Frame.Take<PrefixCeded>(ref body));
                break;
            case MessageKind.Result when envelope.Transaction == _spanCheck?.ScansAt:
                _spanCheck.OnScanned(envelope.Shard, Frame.Take<Result>(ref body), body);
                break;
            case MessageKind.Result:
                _coordinator.OnResult(envelope, Frame.Take<Result>(ref body), body);
                break;
            case MessageKind.Decided:
                _coordinator.OnDecided(envelope.Transaction, new Verdict(Frame.Take<Decided>(ref body).Refusal, body));
                break;
            case MessageKind.BatchDone:
                _coordinator.OnBatchDone(envelope.Transaction, Frame.Take<BatchDone>(ref body), body);
                break;
            case MessageKind.Probe:
                _supervisor.OnProbe(envelope);
                break;
            case MessageKind.Blocked:
                _supervisor.OnBlocked(envelope, Frame.Take<Blocked>(ref body), body);
                break;
            case MessageKind.Changed:
                _subscriber.OnChanged(envelope, Frame.Take<Changed>(ref body));
                break;
            case MessageKind.ChangePage:
                _subscriber.Feeds.OnPage(envelope, Frame.Take<ChangePage>(ref body), body);
                break;
            case MessageKind.Heartbeat:
                _heartbeats.Receive(Frame.Take<Heartbeat>(ref body));
                _subscriber.Feeds.OnHeartbeat();
                break;
            case MessageKind.AskHeartbeat:
                _heartbeater.OnAsked(Frame.Take<AskHeartbeat>(ref body));
                break;
            case MessageKind.Progress:
                _region.Receive(Frame.Take<Progress>(ref body));
                break;
            default:
                _copies[envelope.Shard]?.OnMessage(message);
                break;
        }
    }

    /// <summary>
    /// Takes in finished flushes and due timers, and does a slice of background work. It is called on every turn.
    /// </summary>
    public void Poll()
    {
        var elapsed = _context.Clock.Elapsed;
        Observer.OnPoll(elapsed);
        _pointReads.Serve();
        var isTick = elapsed >= _nextTick;
        if (isTick)
            Tick(elapsed);
        _copies.Poll(elapsed);
        _coordinator.Poll(elapsed);
        _heartbeater.Poll(elapsed);
        _subscriber.Poll(elapsed, isTick);
        if (_context.Layout.Epoch != 0)
            _region.Announce(_copies.WholeCut, isTick);
    }

    /// <summary>Asks for a flush of each log that somebody waits for. It is called at the end of every turn.</summary>
    public void Flush()
    {
        foreach (var copy in _copies.All)
            copy.Flush();
        Observer.OnEndOfTurn();
    }

    /// <summary>Refuses new transactions and aborts the open ones. Commits in flight finish, and then it is drained.</summary>
    public void BeginStop()
    {
        _supervisor.BeginStop();
        _subscriber.BeginStop();
    }

    /// <summary>Stops serving, and logs each shard's final horizon.</summary>
    public void Seal() => _copies.Seal();

    public void Dispose()
    {
        _pointReads.Dispose();
        _transactions.Dispose();
        _subscriber.Dispose();
        _copies.Dispose();
        _context.Outbox.Dispose();
    }

    private void Tick(long elapsed)
    {
        // All cores tick at the same moments, so that an idle one wakes for the heartbeats of all at once.
        var interval = _context.Settings.TickInterval;
        _nextTick = elapsed - (elapsed % interval) + interval;
        _context.Tick();

        var now = _context.Clock.Now.Earliest;
        _supervisor.Tick(now);
        _spanCheck?.Tick();
        _heartbeater.Broadcast(now);
        _copies.Tick(_region.Keep(_heartbeats.Watermarks(now), now), _heartbeats.OldestSnapshot);
        if (_context.HasElapsed(TicksBetweenTrims * interval, since: _trimmedAt))
            TrimPools();
    }

    private void TrimPools()
    {
        _trimmedAt = Uptime;
        _transactions.Trim();
        foreach (var copy in _copies.All)
        {
            copy.Shard.Decisions.Trim();
            copy.Shard.ParkedReads.Trim();
        }
    }
}
