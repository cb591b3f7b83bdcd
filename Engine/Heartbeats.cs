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
/// Tells every core what this one's transactions still need, and works out from theirs what nobody needs any more.
/// </summary>
internal sealed class Heartbeats(Surroundings surroundings)
{
    private readonly Heartbeat[] _latest = new Heartbeat[surroundings.Map.CoreCount];
    private readonly long[] _heardAt = new long[surroundings.Map.CoreCount];

    /// <summary>The oldest snapshot that any core has reported open.</summary>
    public long OldestReader
    {
        get
        {
            var oldest = long.MaxValue;
            foreach (var heartbeat in _latest)
                oldest = heartbeat.SentAt == 0 ? oldest : Math.Min(oldest, heartbeat.OldestReader);
            return oldest;
        }
    }

    public void Broadcast(in Heartbeat heartbeat)
    {
        for (var core = 0; core < _latest.Length; core++)
            surroundings.Outbox.ToCore(core, new Envelope(MessageKind.Heartbeat, 0, default), heartbeat);
    }

    public void Receive(in Heartbeat heartbeat)
    {
        if (heartbeat.SentAt < _latest[heartbeat.Coordinator].SentAt)
            return;
        _latest[heartbeat.Coordinator] = heartbeat;
        _heardAt[heartbeat.Coordinator] = surroundings.Uptime;
    }

    public Watermarks Watermarks(long now)
    {
        var settings = surroundings.Settings;
        long oldestWriter = now, oldestReader = now;
        for (var core = 0; core < _latest.Length; core++)
        {
            if (surroundings.HasElapsed(settings.Lifetime, since: _heardAt[core]))
                continue;
            oldestWriter = Math.Min(oldestWriter, _latest[core].OldestWriter);
            oldestReader = Math.Min(oldestReader, _latest[core].OldestReader);
        }

        // Time spent down does not use up history: clients that come back need it to replay the batches whose replies they lost.
        var history = surroundings.HasElapsed(settings.History, since: 0) ? now - settings.History : 0;
        var lowWater = Math.Max(oldestWriter, now - settings.Lifetime);
        return new Watermarks(lowWater, Math.Min(lowWater, Math.Min(oldestReader, history)));
    }
}
