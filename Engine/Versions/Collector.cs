using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Frees the versions that no reader can see any more. Each version that hides another waits in a queue until the collection
/// point passes it and its epoch, and then frees what lies beneath it. So the work follows the writes, and no keys are swept.
/// A delta hides nothing, so it first becomes a full version, with its cached sum as the value.
/// <para>
/// An expired version goes as a deletion does, once the collection point has passed its expiry time. The
/// <see cref="ExpiryIndex"/> says when. Nothing is logged for that, since every copy of the shard does the same by itself.
/// </para>
/// </summary>
internal sealed class Collector(VersionStore store, VersionIndex index, EngineSettings settings, MemoryBudget budget)
    : IDisposable
{
    /// <summary>What a version takes in the queue.</summary>
    public const int BytesPerVersion = sizeof(long) + (2 * sizeof(uint));

    private readonly VersionIndex _index = index;
    private readonly NativeQueue<QueuedVersion> _waiting = new(budget);
    private readonly NativeQueue<QueuedVersion> _held = new(budget);
    private readonly Dictionary<object, long> _holds = [];
    private long _heldFrom = long.MaxValue;

    // No reader sees a version that expires below this time. The cursor follows it, and is behind while a pass is under way.
    private long _expiredBelow;
    private ExpiryCursor _lastExpiry;
    private bool _isExpiring;
    private long _commitsSinceTurn;

    public long Backlog => _waiting.Count + _held.Count;

    /// <summary>Takes note of the entry at a place, which has just become a version. A delta comes once it is summed.</summary>
    public void OnCommitted(in Place place)
    {
        _commitsSinceTurn++;
        if (!place.Entry.IsDelta && (IsAbsent(place.Entry) || !_index.Older(place.Entry).IsNull))
            Enqueue(place.Stream, place.Entry);

        // The version above may have had nothing to hide when it committed, or may have had its turn already.
        if (!place.VersionAbove.IsNull && !place.VersionAbove.IsQueued)
        {
            settings.Note(RareBranch.VersionCommittedBeneathAnother);
            Enqueue(place.Stream, place.VersionAbove);
        }
    }

    /// <summary>
    /// Keeps deletions, expiries and deltas from that time on as they are. A log that is replayed may still insert an older write
    /// beneath a deletion, and the key would come back to life if the deletion had gone. And it has a delta as a delta, which
    /// needs the versions beneath it.
    /// </summary>
    public void Hold(object holder, long from)
    {
        _holds[holder] = from;
        FindOldestHold();
    }

    public void Release(object holder)
    {
        _holds.Remove(holder);
        FindOldestHold();
    }

    public void Enqueue(QueuedVersion version) => _waiting.Enqueue(version);

    public bool HasWork(long collectionPoint) => NextQueue(collectionPoint) is not null;

    public bool MayHaveExpired(long collectionPoint) =>
        _isExpiring || (_index.Expiries.Count > 0 && collectionPoint > _expiredBelow);

    public void Collect(long collectionPoint, int most)
    {
        for (var left = most; left > 0 && NextQueue(collectionPoint) is { } queue; left--)
        {
            QueuedVersion.Prefetch(queue.Front, _index);
            Collect(queue.Dequeue(), collectionPoint);
        }

        // An expired key is costly, since it leaves two trees and the hash table, and a million may go at once. So a quiet turn
        // frees only a few. A busy one frees more than it has written, or expiring keys could come faster than they go.
        if (MayHaveExpired(collectionPoint))
            CollectExpired(collectionPoint, 1 + (most / 32) + _commitsSinceTurn);
        _commitsSinceTurn = 0;
    }

    public void Dispose()
    {
        _waiting.Dispose();
        _held.Dispose();
    }

    /// <summary>Whether every reader that comes to this version finds its key absent.</summary>
    private bool IsAbsent(Entry version) => version.IsDeletion || version.ExpiresAt < _expiredBelow;

    private void CollectExpired(long collectionPoint, long most)
    {
        _expiredBelow = Math.Max(_expiredBelow, collectionPoint);
        for (; most > 0 && (_isExpiring = _index.Expiries.TryAdvance(ref _lastExpiry, before: _expiredBelow)); most--)
        {
            // An intent is queued when it commits, and a version that is queued already will be found expired in its turn.
            var stream = _index.StreamAt(_lastExpiry.Stream);
            var version = store.Locate((StreamId)stream.Handle, Expiry.TimestampOf(_lastExpiry.Time)).Entry;
            while (!version.IsNull && (version.Kind != EntryKind.Version || version.ExpiresAt != _lastExpiry.Time))
                version = _index.Older(version);
            if (version.IsNull || version.IsQueued)
                continue;

            var candidate = MarkQueued(stream, version);
            if (candidate.Due < collectionPoint)
                Collect(candidate, collectionPoint);
            else
                _waiting.Enqueue(candidate);
        }
    }

    private void FindOldestHold()
    {
        _heldFrom = long.MaxValue;
        foreach (var from in _holds.Values)
            _heldFrom = Math.Min(_heldFrom, from);
    }

    private NativeQueue<QueuedVersion>? NextQueue(long collectionPoint)
    {
        if (_held.Count > 0 && _held.Head.Due < _heldFrom)
            return _held;
        return _waiting.Count > 0 && _waiting.Head.Due < collectionPoint ? _waiting : null;
    }

    private void Enqueue(WriteStream stream, Entry version) => _waiting.Enqueue(MarkQueued(stream, version));

    private QueuedVersion MarkQueued(WriteStream stream, Entry version)
    {
        Invariant.Require(version.Kind == EntryKind.Version && !version.IsQueued, "an entry was queued twice, or too soon");
        version.IsQueued = true;
        return new QueuedVersion(new EntryView(_index, version).ShowsAfter, stream.Handle, version.Handle);
    }

    private void Collect(QueuedVersion candidate, long collectionPoint)
    {
        var version = _index.EntryAt(candidate.Version);
        Invariant.Require(version.IsQueued, "a queued version was freed or moved");
        if (version.IsDetached)
        {
            _index.Free(version);
            return;
        }

        var stream = _index.StreamAt(candidate.Stream);
        if (version.IsDelta && !TryMakeFull(candidate, stream, version))
            return;

        FreeVersionsBeneath(stream, version);
        if (!IsAbsent(version))
            version.IsQueued = false;
        else if (!TryHold(candidate, version.Expires ? version.ExpiresAt : version.Timestamp.Nanoseconds))
            RemoveIfAlone(candidate, stream, version, collectionPoint);
    }

    private bool TryHold(QueuedVersion candidate, long time)
    {
        if (time >= _heldFrom)
            _held.Enqueue(candidate with { Due = time });
        return time >= _heldFrom;
    }

    private void RemoveIfAlone(QueuedVersion candidate, WriteStream stream, Entry version, long collectionPoint)
    {
        if (_index.Older(version).IsNull && _index.Newest(stream).Handle == version.Handle)
        {
            settings.Note(version.Expires ? RareBranch.ExpiryCollected : RareBranch.DeletionCollected);
            store.Remove(new Place { Stream = stream, Entry = version });
        }
        else
        {
            // An intent beneath it may yet commit, and must then stay hidden. One above it may yet abort, and leave it on top.
            settings.Note(RareBranch.DeletionKept);
            _waiting.Enqueue(candidate with { Due = collectionPoint + settings.ResendInterval });
        }
    }

    /// <summary>False if the delta is held as it is, or has been dropped because it changed nothing.</summary>
    private bool TryMakeFull(QueuedVersion candidate, WriteStream stream, Entry version)
    {
        var delta = version.ValueAs<Delta>();
        Invariant.Require(delta.IsSummed, "a delta came to be collected without its sum");
        if (TryHold(candidate, version.Timestamp.Nanoseconds))
            return false;

        if (delta.State == SumState.NotANumber)
        {
            settings.Note(RareBranch.DeltaDropped);
            store.Remove(store.Locate((StreamId)stream.Handle, version.Timestamp));
            return false;
        }

        _index.Overwrite(stream, version, Counter.Format(delta.Sum, stackalloc byte[Counter.LongestText]), delta.SumExpiresAt);
        version.IsDelta = false;
        return true;
    }

    private void FreeVersionsBeneath(WriteStream stream, Entry above)
    {
        for (var entry = _index.Older(above); !entry.IsNull; entry = _index.Older(above))
        {
            if (entry.Kind != EntryKind.Version)
                above = entry;
            else if (entry.IsQueued)
                _index.DetachBeneath(stream, above); // The queue still points to it, and frees it in its turn.
            else
                _index.RemoveBeneath(stream, above);
        }
    }
}
