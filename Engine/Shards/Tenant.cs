using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Serves one copy of a shard on a core, for as long as its log is this core's to write.</summary>
internal abstract class Tenant(Shard shard, Surroundings surroundings) : IDisposable
{
    private long _durableAtLastTick;
    private long _movedAt = surroundings.Uptime;

    public Shard Shard => shard;

    public bool IsSealed => IsSealing && Journal.IsAllDurable;

    public abstract long NextDeadline { get; }

    protected Surroundings Surroundings => surroundings;

    protected Journal Journal { get; } = new(shard);

    protected bool IsSealing { get; private set; }

    public virtual void Foresee(in Envelope envelope, ReadOnlySpan<byte> body)
    {
    }

    public abstract void OnMessage(ReadOnlySpan<byte> message);

    public abstract void Poll(long elapsed);

    public abstract void Tick(Watermarks watermarks);

    /// <summary>Asks again whatever it had asked of a shard that has moved since <paramref name="before"/>.</summary>
    public abstract void Reroute(ShardMap before);

    public void Flush() => Journal.Flush();

    /// <summary>Stops serving, and flushes what the next holder needs for a quick start.</summary>
    public void Seal()
    {
        if (IsSealing)
            return;
        IsSealing = true;
        OnSeal();
        Journal.Hasten();
    }

    /// <summary>Whether a flush has been awaited for longer than the log's patience. It is asked on every tick.</summary>
    public bool HasLogHung()
    {
        if (!Journal.IsAwaited || shard.Log.Durable != _durableAtLastTick)
            (_durableAtLastTick, _movedAt) = (shard.Log.Durable, surroundings.Uptime);
        return surroundings.HasElapsed(surroundings.Settings.LogPatience, since: _movedAt);
    }

    public abstract void Dispose();

    protected virtual void OnSeal()
    {
    }
}
