namespace K2Fast.Engine;

/// <summary>How far back a shard must look after transactions, in nanoseconds. Neither mark ever falls.</summary>
/// <param name="LowWater">Writes below it are refused.</param>
/// <param name="CollectionPoint">Reads below it are refused, so versions that only they could see may go.</param>
internal readonly record struct Watermarks(long LowWater, long CollectionPoint)
{
    public Watermarks RaisedTo(Watermarks other) =>
        new(Math.Max(LowWater, other.LowWater), Math.Max(CollectionPoint, other.CollectionPoint));
}

/// <summary>
/// Tells every core of the cluster what this one's transactions still need, and works out from theirs what nobody needs any more.
/// A core that falls silent is not waited for long: recorders abort its writers, and it must not fill everybody's memory.
/// </summary>
internal sealed class Heartbeats(CoreContext context)
{
    private readonly EngineSettings _settings = context.Settings;
    private readonly Dictionary<ushort, Heard> _heard = [];

    /// <summary>The oldest snapshot that any core has reported open.</summary>
    public long OldestReader
    {
        get
        {
            var oldest = long.MaxValue;
            foreach (var heard in _heard.Values)
                oldest = heard.Latest.SentAt == 0 ? oldest : Math.Min(oldest, OldestReaderOf(heard));
            return oldest;
        }
    }

    /// <summary>A core that is new to the map may need anything, until it says otherwise.</summary>
    public void ExpectAllCores()
    {
        foreach (var core in context.Map.Cores)
            _heard.TryAdd(core, new Heard(default, context.Uptime));
    }

    public void Broadcast(in Heartbeat heartbeat)
    {
        foreach (var core in context.Map.Cores)
            context.Outbox.ToCore(core, new Envelope(MessageKind.Heartbeat, 0, default), heartbeat);
    }

    public void Receive(in Heartbeat heartbeat)
    {
        if (heartbeat.SentAt >= _heard.GetValueOrDefault(heartbeat.Coordinator).Latest.SentAt)
            _heard[heartbeat.Coordinator] = new Heard(heartbeat, context.Uptime);
    }

    public Watermarks Watermarks(long now)
    {
        long oldestWriter = now, oldestReader = now;
        foreach (var heard in _heard.Values)
        {
            oldestWriter = IsSilent(heard) ? oldestWriter : Math.Min(oldestWriter, heard.Latest.OldestWriter);
            oldestReader = Math.Min(oldestReader, OldestReaderOf(heard));
        }

        // Time spent down does not use up history: clients that come back need it to replay the batches whose replies they lost.
        var history = context.HasElapsed(_settings.History, since: 0) ? now - _settings.History : 0;
        var lowWater = Math.Max(oldestWriter, now - _settings.Lifetime);
        return new Watermarks(lowWater, Math.Min(lowWater, Math.Min(oldestReader, history)));
    }

    private bool IsSilent(in Heard heard) => context.HasElapsed(_settings.CoordinatorSilence, since: heard.At);

    /// <summary>Or else as-of reads, each begun while the last is open, could hold one moment for ever.</summary>
    private long OldestUnpinned(in Heard heard) => heard.Latest.SentAt - _settings.History - _settings.Lifetime;

    /// <summary>A backup may have run for hours, so it is given longer to outlast a partition.</summary>
    private long OldestReaderOf(in Heard heard) =>
        !IsSilent(heard) ? Math.Min(heard.Latest.OldestPinned, Math.Max(heard.Latest.OldestReader, OldestUnpinned(heard)))
        : heard.Latest.SentAt == 0 || context.HasElapsed(_settings.Lifetime, since: heard.At) ? long.MaxValue
        : heard.Latest.OldestPinned;

    private readonly record struct Heard(Heartbeat Latest, long At);
}
