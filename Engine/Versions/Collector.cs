using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Frees the versions that no reader can see any more. Each version that hides another waits in a queue until the collection
/// point passes it and its epoch, and then frees what lies beneath it. So the work follows the writes, and no keys are swept.
/// </summary>
internal sealed class Collector(VersionStore store, VersionIndex index, EngineSettings settings, MemoryBudget budget)
    : IDisposable
{
    /// <summary>What a version takes in the queue.</summary>
    public const int BytesPerVersion = sizeof(long) + (2 * sizeof(uint));

    private const int PrefetchDistance = 6;

    private readonly VersionIndex _index = index;
    private readonly NativeQueue<Candidate> _waiting = new(budget);
    private readonly NativeQueue<Candidate> _heldDeletions = new(budget);
    private readonly Dictionary<object, long> _holds = [];
    private long _holdsDeletionsFrom = long.MaxValue;

    public long Backlog => _waiting.Count + _heldDeletions.Count;

    /// <summary>Takes note of the entry at a place, which has just become a version.</summary>
    public void OnCommitted(in Place place)
    {
        if (place.Entry.IsDeletion || !_index.Older(place.Entry).IsNull)
            Enqueue(place.Stream, place.Entry);

        // The version above may have had nothing to hide when it committed, or may have had its turn already.
        if (!place.VersionAbove.IsNull && !place.VersionAbove.IsQueued)
        {
            settings.Note(RareBranch.VersionCommittedBeneathAnother);
            Enqueue(place.Stream, place.VersionAbove);
        }
    }

    /// <summary>
    /// Keeps deletions from that time on. A log that is replayed may still insert an older write beneath one, and the key would
    /// come back to life if the deletion had gone.
    /// </summary>
    public void HoldDeletions(object holder, long from)
    {
        _holds[holder] = from;
        FindOldestHold();
    }

    public void ReleaseDeletions(object holder)
    {
        _holds.Remove(holder);
        FindOldestHold();
    }

    public bool HasWork(long collectionPoint) => NextQueue(collectionPoint) is not null;

    public void Collect(long collectionPoint, int most)
    {
        for (; most > 0 && NextQueue(collectionPoint) is { } queue; most--)
        {
            // The versions were written seconds ago, so each of them, and then the one beneath it, would be a cache miss.
            if (queue.Front is { Length: > 2 * PrefetchDistance } coming)
            {
                _index.EntryAt(coming[2 * PrefetchDistance].Version).Prefetch();
                _index.Older(_index.EntryAt(coming[PrefetchDistance].Version)).Prefetch();
            }

            Collect(queue.Dequeue(), collectionPoint);
        }
    }

    public void Dispose()
    {
        _waiting.Dispose();
        _heldDeletions.Dispose();
    }

    private void FindOldestHold()
    {
        _holdsDeletionsFrom = long.MaxValue;
        foreach (var from in _holds.Values)
            _holdsDeletionsFrom = Math.Min(_holdsDeletionsFrom, from);
    }

    private NativeQueue<Candidate>? NextQueue(long collectionPoint)
    {
        if (_heldDeletions.Count > 0 && _heldDeletions.Head.Due < _holdsDeletionsFrom)
            return _heldDeletions;
        return _waiting.Count > 0 && _waiting.Head.Due < collectionPoint ? _waiting : null;
    }

    private void Enqueue(WriteStream stream, Entry version)
    {
        Invariant.Require(version.Kind == EntryKind.Version && !version.IsQueued, "an entry was queued twice, or too soon");
        version.IsQueued = true;
        _waiting.Enqueue(new Candidate(Epochs.ShowsAfter(version), stream.Handle, version.Handle));
    }

    private void Collect(Candidate candidate, long collectionPoint)
    {
        var version = _index.EntryAt(candidate.Version);
        Invariant.Require(version.IsQueued, "a queued version was freed or moved");
        if (version.IsDetached)
        {
            _index.Free(version);
            return;
        }

        var stream = _index.StreamAt(candidate.Stream);
        FreeVersionsBeneath(stream, version);
        if (!version.IsDeletion)
        {
            version.IsQueued = false;
        }
        else if (version.Timestamp.Nanoseconds >= _holdsDeletionsFrom)
        {
            _heldDeletions.Enqueue(candidate with { Due = version.Timestamp.Nanoseconds });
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

    private readonly record struct Candidate(long Due, uint Stream, uint Version);
}
