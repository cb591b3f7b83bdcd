using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

internal enum Admission
{
    Now,

    /// <summary>It comes back from <see cref="Horizon.OnDurable"/>, or else its sender repeats it.</summary>
    Later,

    /// <summary>Its timestamp comes from a broken clock, and would block writers until true time caught up.</summary>
    TooFarAhead,
}

/// <summary>
/// Read marks and aborts are not logged, so a horizon is. The owner acts only on timestamps below a horizon that is durable, and
/// the next owner takes that as the floor of every read mark. It is compared with the request's timestamp and not with a clock,
/// so an owner that was paused cannot serve past it when it wakes.
/// </summary>
internal sealed class Horizon : IDisposable
{
    // Each extension costs a block of the disk's reserve, so on a full disk they are made rare.
    private const int LeadFactorOnFullDisk = 16;

    private readonly Shard _shard;
    private readonly Journal _journal;
    private readonly Surroundings _surroundings;
    private NativeBuffer _held;
    private NativeBuffer _released;
    private long _durable;
    private long _furthestCredible;

    public Horizon(Shard shard, Journal journal, Surroundings surroundings)
    {
        _shard = shard;
        _journal = journal;
        _surroundings = surroundings;
        _held = new NativeBuffer(surroundings.Budget);
        _released = new NativeBuffer(surroundings.Budget);
        Logged = _durable = Served = shard.Streams.Marks.Floor.Nanoseconds;
    }

    /// <summary>The last horizon handed to the log.</summary>
    public long Logged { get; private set; }

    /// <summary>Every transaction that this shard has ever acted on lies below it.</summary>
    public long Served { get; private set; }

    public Admission Admit(in Envelope envelope, ReadOnlySpan<byte> message)
    {
        var isCovered = true;
        if (envelope.Kind is MessageKind.Execute or MessageKind.Vote or MessageKind.Push)
        {
            var time = envelope.Transaction.Nanoseconds;
            if (time >= Served)
            {
                if (IsTooFarAhead(time))
                    return Admission.TooFarAhead;
                ExtendAheadOf(time);
            }

            isCovered = time < _durable;
        }

        // Once one message waits, all do, so that none overtakes another for no reason.
        if (isCovered && _held.Length == 0)
            return Admission.Now;

        _surroundings.Settings.Note(RareBranch.HeldForHorizon);
        if (_held.Length < _surroundings.Settings.HeldMessageBytes)
        {
            _held.Append(message.Length);
            _held.Append(message);
        }

        return Admission.Later;
    }

    /// <summary>Returns the messages that were waiting, to be admitted again.</summary>
    public HeldMessages OnDurable(long horizon)
    {
        _durable = horizon;
        (_held, _released) = (_released, _held);
        return new HeldMessages(_released);
    }

    /// <summary>Takes back the part of the horizon that was never used, so that the next owner need not wait it out.</summary>
    public void LogFinal()
    {
        _journal.LogHorizon(Served, _shard.Watermarks);
        _journal.Hasten();
    }

    public void Dispose()
    {
        _held.Dispose();
        _released.Dispose();
    }

    private bool IsTooFarAhead(long time)
    {
        // A clock with no upper bound vouches for nothing new.
        if (time > _furthestCredible && _surroundings.Clock.Now is { IsBounded: true } now)
            _furthestCredible = now.Latest + _surroundings.Settings.MaxClockWidth;
        return time > _furthestCredible;
    }

    private void ExtendAheadOf(long time)
    {
        Served = time + 1;
        var lead = _surroundings.Settings.HorizonLead;
        if (Served + (lead / 2) <= Logged)
            return;

        Logged = Served + (_shard.Log.Room == DiskRoom.Enough ? lead : lead * LeadFactorOnFullDisk);
        _journal.LogHorizon(Logged, _shard.Watermarks);
        _journal.Await(new Milestone(MilestoneKind.Horizon, default) { Answer = new Timestamp(Logged, 0) });
    }
}

/// <summary>Walks messages that each follow their length, and empties their buffer at the end.</summary>
internal ref struct HeldMessages(NativeBuffer buffer)
{
    private ReadOnlySpan<byte> _rest = buffer.Span;

    public ReadOnlySpan<byte> Current { get; private set; }

    public readonly HeldMessages GetEnumerator() => this;

    public bool MoveNext()
    {
        if (_rest.IsEmpty)
        {
            buffer.Clear();
            return false;
        }

        var length = Frame.Take<int>(ref _rest);
        Current = _rest[..length];
        _rest = _rest[length..];
        return true;
    }
}
