using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

internal enum Admission
{
    Now,

    /// <summary>The message comes back from <see cref="Horizon.OnDurable"/>, or else its sender repeats it.</summary>
    Later,

    /// <summary>Its timestamp comes from a broken clock, and would block writers until true time caught up.</summary>
    TooFarAhead,
}

/// <summary>
/// Keeps a durable bound above every timestamp that the shard has acted on. Read marks and aborts are lost in a crash. The next
/// owner takes the horizon as the floor of every read mark, so it cannot accept a write beneath a read that was already served,
/// or commit a transaction that was called aborted.
/// </summary>
/// <remarks>
/// The horizon is logged ahead of need, so a message seldom waits for it. It is compared with the message's timestamp and not
/// with a clock, so an owner that was paused cannot serve past it when it wakes. While disk space is short it goes into the
/// log's note instead of a record, so that reads and restarts take no space. The higher of the two counts.
/// </remarks>
internal sealed class Horizon : IDisposable
{
    private readonly Shard _shard;
    private readonly Journal _journal;
    private readonly CoreContext _context;
    private readonly WaitingRoom _held;
    private long _durable;
    private long _noted;
    private long _furthestCredible;

    public Horizon(Shard shard, Journal journal, CoreContext context)
    {
        _shard = shard;
        _journal = journal;
        _context = context;
        _held = new WaitingRoom(context);
        _durable = shard.Horizon;
        _noted = shard.Log.Note;
    }

    /// <summary>A horizon in the note has become durable, and <see cref="OnDurable"/> has yet to hear of it.</summary>
    public bool IsNoteAhead => _noted > _durable && _shard.Log.Note > _durable;

    private bool IsShortOfSpace => _shard.Log.Room != DiskRoom.Enough || _shard.Log.Space.ForPuts <= 0;

    public Admission Admit(in Envelope envelope, ReadOnlySpan<byte> message)
    {
        var isCovered = true;

        // A settlement logs a name with its time, and a node's clock must not restart below any time in its logs.
        if (envelope.Kind is MessageKind.Execute or MessageKind.RunBatch or MessageKind.Confirm or MessageKind.Vote
            or MessageKind.Push or MessageKind.Settle or MessageKind.ReadChanges)
        {
            var time = envelope.Transaction.Nanoseconds;
            if (!TryReach(time))
                return Admission.TooFarAhead;
            isCovered = time < _durable;
        }

        // Once one message waits, all do, so that none overtakes another for no reason. But one that would be dropped goes on, or
        // it could meet a full room each time that it was sent again.
        if (isCovered && (_held.IsEmpty || !WaitingRoom.HasRoom(_context, _held.Bytes, message.Length)))
            return Admission.Now;

        _context.Settings.Note(RareBranch.HeldForHorizon);
        _held.Hold(message);
        return Admission.Later;
    }

    /// <summary>Whether a read that cannot be held may be served now.</summary>
    public bool AdmitsAtOnce(long time) => TryReach(time) && time < _durable && _held.IsEmpty;

    /// <summary>Returns the messages that were waiting, to be admitted again.</summary>
    public HeldMessages OnDurable(long horizon)
    {
        _durable = Math.Max(_durable, horizon);
        return _held.Release();
    }

    /// <summary>Takes back the part of the horizon that was never used, so that the next owner need not wait it out.</summary>
    public void LogFinal()
    {
        if (_noted > _shard.Served)
            _shard.Log.KeepNote(_noted = _shard.Served);
        if (!IsShortOfSpace)
            _journal.LogUnawaitedHorizon(new HorizonRecord(_shard.Served, _shard.Watermarks));
    }

    public void Dispose() => _held.Dispose();

    private bool TryReach(long time)
    {
        if (time < _shard.Served)
            return true;
        if (IsTooFarAhead(time))
            return false;
        ExtendAheadOf(time);
        return true;
    }

    private bool IsTooFarAhead(long time)
    {
        // A clock with no upper bound vouches for nothing new.
        if (time > _furthestCredible && _context.Clock.Now is { IsBounded: true } now)
            _furthestCredible = now.Latest + _context.Settings.MaxClockWidth;
        return time > _furthestCredible;
    }

    private void ExtendAheadOf(long time)
    {
        _shard.RaiseServed(time);
        var lead = _context.Settings.HorizonLead;
        if (_shard.Served + (lead / 2) <= _shard.Horizon)
            return;

        var record = new HorizonRecord(_shard.Served + lead, _shard.Watermarks);
        _shard.Apply(record);
        if (IsShortOfSpace)
        {
            _context.Settings.Note(RareBranch.HorizonNoted);
            _shard.Log.KeepNote(_noted = _shard.Horizon);
            return;
        }

        _journal.LogHorizon(record);
    }
}
