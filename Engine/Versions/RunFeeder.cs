using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>Copies each version into the write buffer once it is final, and has full buffers written as runs.</summary>
/// <remarks>
/// <para>
/// A version is final once its commit is durable, no write can land beneath it, and nothing unresolved lies there. That is
/// normally a tick or two after its commit. So a key's versions reach the runs oldest first, and an increment goes there as its
/// sum. Nothing on disk ever has to be undone or added up, and a checkpoint carries the few versions that are not final yet.
/// </para>
/// <para>
/// A version above an unresolved entry is blocked, and so is an increment whose key must first be loaded. These are tried again
/// in rounds, and hold up no other key. A stored version goes on to the <see cref="Collector"/>, which leaves it alone until its
/// buffer has been written.
/// </para>
/// </remarks>
internal sealed class RunFeeder(
    VersionStore store, VersionIndex index, Collector collector, EngineSettings settings, MemoryBudget budget)
    : IDisposable
{
    private const int MostUnwrittenBuffers = 2;

    private readonly NativeQueue<QueuedVersion> _waiting = new(budget);
    private readonly NativeQueue<QueuedVersion> _blocked = new(budget);
    private readonly NativeBuffer _unstored = new(budget.Buffers);

    // For each buffer that is being written: its number, and how many versions the collector had been given by then.
    private readonly Queue<(long Buffer, long Versions)> _sealed = new();
    private WriteBuffer _buffer = new(budget);
    private RunStore? _runs;
    private OldestTracker _oldestWaiting = new();
    private long _oldestBlocked = long.MaxValue;
    private long _oldestBlockedBefore = long.MaxValue;
    private VersionStage _blockedStage = VersionStage.BlockedInEvenRound;
    private long _leftInRound;

    public long Backlog => _waiting.Count + _blocked.Count;

    /// <summary>How many versions it has been given.</summary>
    public long Commits => _waiting.Enqueued;

    /// <summary>About what a checkpoint would have to carry.</summary>
    public long UnstoredBytes { get; private set; }

    /// <summary>What the runs have not been given yet.</summary>
    public long UnsealedBytes => UnstoredBytes + _buffer.Bytes;

    /// <summary>A buffer is written once it holds this much.</summary>
    public long BufferBytes { get; private set; }

    /// <summary>Whether the disk is so far behind that no more is copied.</summary>
    public bool IsBacklogged =>
        _buffer.Bytes >= BufferBytes && _runs!.Buffers.Given - _runs.Buffers.Written >= MostUnwrittenBuffers;

    /// <summary>No version below this time is on its way to the runs, unless it is blocked.</summary>
    public long OldestUnwritten => Math.Min(_oldestWaiting.Oldest, Math.Min(_buffer.Oldest, _runs!.OldestUnwritten));

    public long OldestBlocked => Math.Min(_oldestBlocked, _leftInRound > 0 ? _oldestBlockedBefore : long.MaxValue);

    /// <summary>How many of the versions that the collector has been given were in the runs at the last count.</summary>
    public long WrittenVersions { get; private set; }

    public void Attach(RunStore runs, int shardsOnNode)
    {
        // Two buffers may wait beside the one that fills, and their versions are in the index too.
        _runs = runs;
        BufferBytes = Math.Clamp(budget.Limit / 16 / shardsOnNode, 1, settings.WriteBufferBytes);
    }

    public void OnCommitted(in Place place)
    {
        var time = place.Entry.Timestamp.Nanoseconds;
        place.Entry.IsQueued = true;
        _waiting.Enqueue(new QueuedVersion(time, place.Stream.Handle, place.Entry.Handle));
        _oldestWaiting.Add(time, _waiting.Enqueued);
        UnstoredBytes += SizeOf(place.Stream, place.Entry);
    }

    /// <summary>Takes a version from another copy's runs.</summary>
    public void Import(StoredVersion version) => _buffer.Append(version);

    /// <summary>Has the blocked versions tried again, unless they are being tried.</summary>
    public void BeginRound()
    {
        if (_leftInRound > 0)
            return;
        (_leftInRound, _oldestBlockedBefore, _oldestBlocked) = (_blocked.Count, _oldestBlocked, long.MaxValue);
        _blockedStage =
            _blockedStage == VersionStage.BlockedInEvenRound ? VersionStage.BlockedInOddRound : VersionStage.BlockedInEvenRound;
    }

    /// <param name="finalBelow">Every commit below this time is durable, and no new write will be placed there.</param>
    public bool HasWork(long finalBelow) =>
        (_leftInRound > 0 || (_waiting.Count > 0 && _waiting.Head.Due < finalBelow)) && !IsBacklogged;

    /// <inheritdoc cref="HasWork"/>
    public void Advance(long finalBelow, long most)
    {
        for (SealIfFull(); most > 0 && HasWork(finalBelow); most--)
        {
            if (_leftInRound == 0)
                QueuedVersion.Prefetch(_waiting.Front, index, withValues: true);
            var queued = _leftInRound > 0 ? _blocked.Dequeue() : _waiting.Dequeue();
            _leftInRound = Math.Max(0, _leftInRound - 1);

            // A blocked version was final when it came, but the one that it waited for may have committed only just now.
            var version = index.EntryAt(queued.Version);
            if (version.Stage == VersionStage.Stored
                || (queued.Due < finalBelow && TryStore(index.StreamAt(queued.Stream), version)))
                collector.Enqueue(queued with { Due = new EntryView(index, version).ShowsAfter });
            else
                Block(queued, version);
            SealIfFull();
        }

        _oldestWaiting.OnPassed(_waiting.Enqueued - _waiting.Count);
    }

    /// <summary>Brings <see cref="WrittenVersions"/> up to the current runs.</summary>
    public void CountWritten()
    {
        while (_sealed.TryPeek(out var first) && first.Buffer <= _runs!.Buffers.Written)
            WrittenVersions = _sealed.Dequeue().Versions;
        if (_sealed.Count == 0 && _buffer.Bytes == 0)
            WrittenVersions = collector.Given;
    }

    /// <summary>Frees the waiting versions that a newer one hides from every read at or above that time.</summary>
    public void DropHidden(long collectionPoint)
    {
        _oldestWaiting = new();
        for (var left = _waiting.Count; left > 0; left--)
        {
            var queued = _waiting.Dequeue();
            var place = store.Locate((StreamId)queued.Stream, index.EntryAt(queued.Version).Timestamp);
            UnstoredBytes -= SizeOf(place.Stream, place.Entry);
            if (place.Above is { IsNull: false, Kind: EntryKind.Version, IsDelta: false } above
                && new EntryView(index, above).ShowsAfter < collectionPoint)
            {
                store.Remove(place);
            }
            else
            {
                OnCommitted(place);
            }
        }
    }

    /// <summary>Has the buffer written, if it holds a version below that time.</summary>
    public void Seal(long olderThan = long.MaxValue)
    {
        if (_buffer.Oldest >= olderThan)
            return;
        _buffer = _runs!.Write(_buffer);
        _sealed.Enqueue((_runs.Buffers.Given, collector.Given));
    }

    /// <summary>Shows the visitor every version that is in no buffer yet.</summary>
    public void VisitUnstored(VersionVisitor visit)
    {
        foreach (var queued in _blocked.Items.Concat(_waiting.Items))
        {
            if (index.EntryAt(queued.Version) is { Stage: not VersionStage.Stored } version)
                visit(index.StreamAt(queued.Stream).Key, new EntryView(index, version));
        }
    }

    public void Dispose()
    {
        _waiting.Dispose();
        _blocked.Dispose();
        _unstored.Dispose();
        _buffer.Dispose();
    }

    private static int SizeOf(WriteStream stream, Entry version) => Entry.BytesFor(version.Value.Length) + stream.Key.Length;

    private void SealIfFull()
    {
        if (_buffer.Bytes >= BufferBytes && !IsBacklogged)
            Seal();
    }

    /// <summary>The versions above it then stop here. Otherwise each would walk all the way down to the cause.</summary>
    private void Block(QueuedVersion queued, Entry version)
    {
        settings.Note(RareBranch.VersionBlocked);
        (version.Stage, _oldestBlocked) = (_blockedStage, Math.Min(_oldestBlocked, queued.Due));
        _blocked.Enqueue(queued);
    }

    /// <summary>Stores a version, after any older ones of its key that have not had their turns.</summary>
    private bool TryStore(WriteStream stream, Entry version)
    {
        _unstored.Truncate(0);
        var (lowest, beneath) = (version, index.Older(version));
        for (; !beneath.IsNull && beneath.Stage != VersionStage.Stored; (lowest, beneath) = (beneath, index.Older(beneath)))
        {
            if (beneath.Kind != EntryKind.Version || beneath.Stage == _blockedStage)
                return false;
            _unstored.Append(lowest.Handle);
        }

        if (beneath.IsNull && !new EntryView(index, lowest).HasValue && !store.Loader.TryKnowBase(stream.Key))
            return false;

        Store(stream, lowest);
        var above = MemoryMarshal.Cast<byte, uint>(_unstored.Span);
        for (var place = above.Length - 1; place >= 0; place--)
            Store(stream, index.EntryAt(above[place]));
        _unstored.Clear();
        return true;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void Store(WriteStream stream, Entry version)
    {
        var view = new EntryView(index, version);
        var value = store.Folder.FoldCommitted(view, caches: true);
        var facts = new VersionFacts(version.Timestamp, !value.IsPresent, value.ExpiresAt) { Epoch = view.OwnEpoch };
        if (view.Epoch > facts.Epoch)
            facts = facts with { SumEpoch = view.Epoch, Amount = view.Amount };

        _buffer.Append(stream.Key, value.Value, facts);
        version.Stage = VersionStage.Stored;
        UnstoredBytes -= SizeOf(stream, version);
    }
}

internal delegate void VersionVisitor(ReadOnlySpan<byte> key, EntryView version);
