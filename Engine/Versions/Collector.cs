using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Frees the versions that no reader can see any more. Each version that hides another waits in a queue until the collection
/// point passes it and its epoch, and then frees what lies beneath it. So the work follows the writes, and no keys are swept.
/// A delta hides nothing, so it first becomes a full version, with its cached sum as the value.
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

    public long Backlog => _waiting.Count + _held.Count;

    /// <summary>Takes note of the entry at a place, which has just become a version. A delta comes once it is summed.</summary>
    public void OnCommitted(in Place place)
    {
        if (!place.Entry.IsDelta && (place.Entry.IsDeletion || !_index.Older(place.Entry).IsNull))
            Enqueue(place.Stream, place.Entry);

        // The version above may have had nothing to hide when it committed, or may have had its turn already.
        if (!place.VersionAbove.IsNull && !place.VersionAbove.IsQueued)
        {
            settings.Note(RareBranch.VersionCommittedBeneathAnother);
            Enqueue(place.Stream, place.VersionAbove);
        }
    }

    /// <summary>
    /// Keeps deletions and deltas from that time on as they are. A log that is replayed may still insert an older write beneath a
    /// deletion, and the key would come back to life if the deletion had gone. And it has a delta as a delta, which needs the
    /// versions beneath it.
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

    public void Collect(long collectionPoint, int most)
    {
        for (; most > 0 && NextQueue(collectionPoint) is { } queue; most--)
        {
            QueuedVersion.Prefetch(queue.Front, _index);
            Collect(queue.Dequeue(), collectionPoint);
        }
    }

    public void Dispose()
    {
        _waiting.Dispose();
        _held.Dispose();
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

    private void Enqueue(WriteStream stream, Entry version)
    {
        Invariant.Require(version.Kind == EntryKind.Version && !version.IsQueued, "an entry was queued twice, or too soon");
        version.IsQueued = true;
        _waiting.Enqueue(new QueuedVersion(Epochs.ShowsAfter(version), stream.Handle, version.Handle));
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
        if (version.IsDelta)
        {
            CollectDelta(candidate, stream, version);
            return;
        }

        FreeVersionsBeneath(stream, version);
        if (!version.IsDeletion)
        {
            version.IsQueued = false;
        }
        else if (version.Timestamp.Nanoseconds >= _heldFrom)
        {
            _held.Enqueue(candidate with { Due = version.Timestamp.Nanoseconds });
        }
        else if (_index.Older(version).IsNull && _index.Newest(stream).Handle == version.Handle)
        {
            settings.Note(RareBranch.DeletionCollected);
            store.Remove(new Place { Stream = stream, Entry = version });
        }
        else
        {
            // An intent beneath it may yet commit, and must then stay hidden. One above it may yet abort, and leave it on top.
            settings.Note(RareBranch.DeletionKept);
            _waiting.Enqueue(candidate with { Due = collectionPoint + settings.ResendInterval });
        }
    }

    private void CollectDelta(QueuedVersion candidate, WriteStream stream, Entry version)
    {
        var delta = version.ValueAs<Delta>();
        Invariant.Require(delta.IsSummed, "a delta came to be collected without its sum");
        if (version.Timestamp.Nanoseconds >= _heldFrom)
        {
            _held.Enqueue(candidate with { Due = version.Timestamp.Nanoseconds });
        }
        else if (delta.State == SumState.NotANumber)
        {
            settings.Note(RareBranch.DeltaDropped);
            store.Remove(store.Locate((StreamId)stream.Handle, version.Timestamp));
        }
        else
        {
            version.Overwrite(Counter.Format(delta.Sum, stackalloc byte[Counter.LongestText]));
            version.IsDelta = version.IsQueued = false;
            FreeVersionsBeneath(stream, version);
        }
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
