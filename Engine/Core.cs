using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// The engine of one core: a coordinator for its clients, and an owner for each of its shards. Requests, messages and the passing
/// of time go in; replies, messages and log records come out. It never waits, and one thread makes every call.
/// </summary>
internal sealed class Core : IDisposable
{
    private readonly Surroundings _surroundings;
    private readonly Transactions _transactions;
    private readonly Coordinator _coordinator;
    private readonly Supervisor _supervisor;
    private readonly Reception _reception;
    private readonly Heartbeats _heartbeats;
    private readonly Owner[] _owners;
    private readonly Owner?[] _ownersByShard;
    private long _nextTick;

    public Core(
        int index, ShardMap map, ulong store, IReadOnlyList<Shard> ownShards,
        IClock clock, INetwork network, EngineSettings settings, MemoryBudget budget)
    {
        _surroundings = new Surroundings(index, map, clock, network, settings, budget);
        _transactions = new Transactions(settings, budget);
        _coordinator = new Coordinator(_surroundings, _transactions);
        _supervisor = new Supervisor(_surroundings, _transactions, _coordinator);
        _heartbeats = new Heartbeats(_surroundings);
        _reception = new Reception(_surroundings, _coordinator, _supervisor, _heartbeats, store);
        Shards = ownShards;
        _owners = [.. ownShards.Select(shard => new Owner(shard, _surroundings))];
        _ownersByShard = new Owner?[map.ShardCount];
        for (var i = 0; i < _owners.Length; i++)
            _ownersByShard[ownShards[i].Id] = _owners[i];
    }

    public IReadOnlyList<Shard> Shards { get; }

    /// <summary>Nanoseconds, to the last tick. It costs no clock read.</summary>
    public long Uptime => _surroundings.Uptime;

    public int OpenTransactions => _transactions.Count;

    public long Commits => _coordinator.Commits;

    public long Conflicts => _coordinator.Conflicts;

    public bool IsDrained => _supervisor.IsDrained();

    public bool IsSealed => Array.TrueForAll(_owners, owner => owner.IsSealed);

    /// <summary>
    /// When <see cref="Poll"/> next has work, in <see cref="IClock.Elapsed"/>, unless something arrives before.
    /// </summary>
    public long NextDeadline
    {
        get
        {
            var deadline = Math.Min(_nextTick, _coordinator.NextDeadline);
            foreach (var owner in _owners)
                deadline = Math.Min(deadline, owner.NextDeadline);
            return deadline;
        }
    }

    public Session Open(IClientLink link) => new(link) { HeardAt = _surroundings.Uptime };

    public void OnRequest(Session session, ReadOnlySpan<byte> body) => _reception.OnRequest(session, body);

    public void Close(Session session) => _supervisor.OnHangUp(session);

    /// <summary>Starts to load what a message that is about to come will need. It changes nothing but speed.</summary>
    public void Foresee(ReadOnlySpan<byte> message)
    {
        var envelope = Frame.Take<Envelope>(ref message);
        if (envelope.Kind is MessageKind.Result or MessageKind.Decided)
            Cache.Prefetch(_transactions.Find(envelope.Transaction), Transaction.CacheLines);
        else
            _ownersByShard[envelope.Shard]?.Foresee(envelope, message);
    }

    public void OnMessage(ReadOnlySpan<byte> message)
    {
        var body = message;
        var envelope = Frame.Take<Envelope>(ref body);
        switch (envelope.Kind)
        {
            case MessageKind.Result:
                _coordinator.OnResult(envelope, Frame.Take<Result>(ref body), body);
                break;
            case MessageKind.Decided:
                _coordinator.OnDecided(envelope.Transaction, new Verdict(Frame.Take<Decided>(ref body).Refusal, body));
                break;
            case MessageKind.Probe:
                _supervisor.OnProbe(envelope);
                break;
            case MessageKind.Heartbeat:
                _heartbeats.Receive(Frame.Take<Heartbeat>(ref body));
                break;
            default:
                _ownersByShard[envelope.Shard]?.OnMessage(message);
                break;
        }
    }

    /// <summary>
    /// Takes in finished flushes and due timers, and does a slice of background work. It is called on every turn.
    /// </summary>
    public void Poll()
    {
        var elapsed = _surroundings.Clock.Elapsed;
        if (elapsed >= _nextTick)
            Tick(elapsed);
        foreach (var owner in _owners)
            owner.Poll(elapsed);
        _coordinator.Poll(elapsed);
    }

    /// <summary>Starts one flush in each log that somebody waits for. It is called at the end of every turn.</summary>
    public void Flush()
    {
        foreach (var owner in _owners)
            owner.Flush();
    }

    /// <summary>Refuses new transactions and aborts the open ones. Commits in flight finish, and then it is drained.</summary>
    public void BeginStop() => _supervisor.BeginStop();

    /// <summary>Stops serving, and logs each shard's final horizon.</summary>
    public void Seal()
    {
        foreach (var owner in _owners)
            owner.Seal();
    }

    public void Dispose()
    {
        _transactions.Dispose();
        foreach (var owner in _owners)
            owner.Dispose();
    }

    private void Tick(long elapsed)
    {
        // All cores tick at the same moments, so that an idle one wakes for the heartbeats of all at once.
        var interval = _surroundings.Settings.TickInterval;
        _nextTick = elapsed - (elapsed % interval) + interval;
        _surroundings.Tick();

        var now = _surroundings.Clock.Now.Earliest;
        _supervisor.Tick(now);
        _heartbeats.Broadcast(_supervisor.Heartbeat(now));
        var watermarks = _heartbeats.Watermarks(now);
        foreach (var owner in _owners)
            owner.Tick(watermarks);
    }
}
