using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// Caches the sum of each committed delta as soon as no write can land beneath it, whether or not anybody reads the key, and then
/// passes it to the <see cref="Collector"/>. Deltas come roughly in the order of their timestamps, so each takes about one step.
/// </summary>
internal sealed class DeltaSummer(
    VersionIndex index, DeltaFolder folder, Collector collector, EngineSettings settings, MemoryBudget budget) : IDisposable
{
    private readonly NativeQueue<QueuedVersion> _waiting = new(budget);

    // Those that lie above an unresolved entry. They are tried again, in order, each time that the bound rises.
    private readonly NativeQueue<QueuedVersion> _blocked = new(budget);
    private long _blockedAt = long.MinValue;

    public long Backlog => _waiting.Count + _blocked.Count;

    public void OnCommitted(in Place place)
    {
        place.Entry.IsQueued = true;
        _waiting.Enqueue(new QueuedVersion(place.Entry.Timestamp.Nanoseconds, place.Stream.Handle, place.Entry.Handle));
    }

    /// <param name="writesFrom">No new write will be placed below this time.</param>
    public bool HasWork(long writesFrom) => MayRetry(writesFrom) || (_waiting.Count > 0 && _waiting.Head.Due < writesFrom);

    /// <inheritdoc cref="HasWork"/>
    public void Advance(long writesFrom, int most)
    {
        for (; most > 0 && HasWork(writesFrom); most--)
        {
            if (!MayRetry(writesFrom))
                SumOrBlockNext();
            else if (TrySum(_blocked.Head, isRetry: true))
                _blocked.Dequeue();
            else
                _blockedAt = writesFrom;
        }
    }

    public void Dispose()
    {
        _waiting.Dispose();
        _blocked.Dispose();
    }

    private bool MayRetry(long writesFrom) => _blocked.Count > 0 && writesFrom > _blockedAt;

    private void SumOrBlockNext()
    {
        QueuedVersion.Prefetch(_waiting.Front, index);
        var queued = _waiting.Dequeue();
        if (TrySum(queued, isRetry: false))
            return;

        // The deltas above it then stop here. Otherwise each would walk all the way down to the unresolved entry.
        settings.Note(RareBranch.DeltaBlocked);
        index.EntryAt(queued.Version).ValueAs<Delta>().State = SumState.Blocked;
        _blocked.Enqueue(queued);
    }

    private bool TrySum(QueuedVersion queued, bool isRetry)
    {
        var delta = new EntryView(index, index.EntryAt(queued.Version));
        if (delta.Entry.IsDetached)
        {
            index.Free(delta.Entry);
            return true;
        }

        folder.Begin();
        var entry = delta;
        for (; !entry.IsNull && entry.Kind == EntryKind.Version && !entry.HasValue; entry = entry.Older)
        {
            if (!isRetry && entry.Entry.ValueAs<Delta>().State == SumState.Blocked)
                return false;
            folder.Add(entry);
        }

        if (!entry.IsNull && entry.Kind != EntryKind.Version)
            return false;

        folder.Sum(entry, caches: true);
        collector.Enqueue(queued with { Due = delta.ShowsAfter });
        return true;
    }
}
