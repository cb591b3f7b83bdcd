using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// A shard's keys, with their versions and read marks. Nothing outside this folder knows how they are stored.
/// </summary>
/// <remarks>
/// <para>
/// Each key has a write stream: first any reservations, and then versions, intents and claims by falling timestamp. A write
/// enters as an intent at its own timestamp, which need not be the highest, and a commit turns it into a version where it lies.
/// Readers get read-only views (<see cref="StreamView"/>, <see cref="EntryView"/>, <see cref="KeyCursor"/>). A writer looks its
/// key up once, and gets a <see cref="Place"/> on which it makes its checks and then its change. Views and places are good only
/// until the store next changes. An increment's entry is a delta, which the <see cref="DeltaFolder"/> adds to what lies beneath.
/// </para>
/// <para>
/// A read leaves its timestamp as a mark on what it read, absent keys and ranges included, and a write beneath a mark is refused.
/// So what a reader has seen stays true. Marks may be rounded up to save memory, but are never lowered or lost: when a key's
/// stream goes, its mark passes to <see cref="ReadMarks"/>.
/// </para>
/// <para>
/// Memory has the recent versions and a cache, and the rest is in sorted runs. VersionStore.Runs.cs says how the two fit
/// together. The <see cref="Compactor"/> moves keys out of sparse pages, but never a key that has an unresolved entry, and no
/// such key is evicted. That is why a transaction may keep a <see cref="StreamId"/>.
/// </para>
/// </remarks>
internal sealed partial class VersionStore : IDisposable
{
    /// <summary>Nearly every search ends within the first few entries, so only a longer one asks the skip index.</summary>
    public const int StepsBeforeSkip = 8;

    private const int MostPrefetched = 64;

    private readonly VersionIndex _index;
    private readonly ReadMarks _marks;
    private readonly Collector _collector;
    private readonly RunFeeder _feeder;
    private readonly Evictor _evictor;
    private readonly CacheWarmer _warmer;
    private readonly Compactor _compactor;
    private readonly MemoryBudget _budget;
    private readonly EngineSettings _settings;

    public VersionStore(EngineSettings settings, MemoryBudget budget, ulong hashSeed)
    {
        (_settings, _budget) = (settings, budget);
        _index = new VersionIndex(budget, hashSeed, settings.SkipSpacing);
        _marks = new ReadMarks(settings, budget);
        Deleted = new DeletedRanges(settings, budget);
        _collector = new Collector(this, _index, settings, budget);
        Folder = new DeltaFolder(_index, budget);
        _feeder = new RunFeeder(this, _index, _collector, settings, budget);
        _evictor = new Evictor(this, _index, settings, budget);
        Loader = new Loader(this, settings, budget);
        _warmer = new CacheWarmer(this, settings);
        Expiries = new ExpiryLoader(this, settings, budget);
        budget.CountCaches(1, 0, 0);
        _compactor = new Compactor(_index.Compaction, settings, budget);
    }

    public DeletedRanges Deleted { get; }

    public DeltaFolder Folder { get; }

    /// <summary>Null unless feeds have read the shard lately.</summary>
    public ChangeIndex? Changes { get; private set; }

    /// <summary>Is told of each new version. It must not change the store.</summary>
    public ICommitListener? Listener { get; set; }

    /// <summary>The highest timestamp of any version that it has had.</summary>
    public Timestamp NewestCommit { get; private set; }

    /// <summary>Those in memory.</summary>
    public long KeyCount => _index.KeyCount;

    public long EntryCount => _index.EntryCount;

    public long LiveBytes => _index.LiveBytes;

    /// <summary>How many versions wait to be stored or collected.</summary>
    public long CollectionBacklog => _collector.Backlog + _feeder.Backlog;

    /// <summary>Whether new data must be refused, whatever the memory budget says.</summary>
    public bool IsAtCapacity => _index.IsAtCapacity;

    /// <inheritdoc cref="ReadMarks.Floor"/>
    public Timestamp MarkFloor => _marks.Floor;

    /// <inheritdoc cref="ReadMarks.Highest"/>
    public Timestamp HighestMark => _marks.Highest;

    /// <summary>Whether the write fits in memory that has been charged already.</summary>
    public bool HasFreeSpace(Operation write) => _index.HasFreeSpace(write.Key.Length, write.Operand.Length);

    public ulong Hash(ReadOnlySpan<byte> key) => _index.Hash(key);

    /// <summary>Starts to load a key that will be looked up soon.</summary>
    public void Prefetch(ulong hash) => _index.Prefetch(hash);

    /// <summary>Starts to load the keys of the first few operations. More would be gone from the cache by their turn.</summary>
    public void Prefetch(ReadOnlySpan<byte> operations)
    {
        var walk = new Operations(operations);
        for (var count = 0; count < MostPrefetched && walk.MoveNext(); count++)
            _index.Prefetch(_index.Hash(walk.Current.Key));
    }

    // Reading.

    /// <summary>Finds a key's stream, and leaves no mark.</summary>
    public StreamView Find(ReadOnlySpan<byte> key, ulong hash) => new(_index, _index.Find(key, hash));

    /// <summary>Finds a key's stream, and marks the key as read, even if it has none.</summary>
    public StreamView FindAndMark(ReadOnlySpan<byte> key, ulong hash, Timestamp reader)
    {
        var stream = _index.Find(key, hash);
        _marks.Raise(stream, key, hash, reader);
        return new StreamView(_index, stream);
    }

    public void MarkRange(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, Timestamp reader) => _marks.Raise(from, to, reader);

    /// <inheritdoc cref="VersionIndex.Seek"/>
    public KeyCursor Seek(scoped ReadOnlySpan<byte> from) => new(_index, _index.Seek(from));

    /// <inheritdoc cref="VersionIndex.SeekBefore"/>
    public KeyCursor SeekBefore(scoped ReadOnlySpan<byte> to) => new(_index, _index.SeekBefore(to));

    public EntryView EntryAt(scoped in Place place) => new(_index, place.Entry);

    /// <inheritdoc cref="ExpiryIndex.TimeAfter"/>
    public long ExpiryAfter(ExpiryCursor cursor) => _index.Expiries.TimeAfter(cursor);

    /// <summary>Moves the cursor to the next key that has an entry which expires before that time. Null if none has.</summary>
    public StreamView NextExpiring(ref ExpiryCursor cursor, long before) =>
        new(_index, _index.Expiries.TryAdvance(ref cursor, before) ? _index.StreamAt(cursor.Stream) : default);

    /// <summary>Returns an index of changes that has, or will have, all those after a place above the floor.</summary>
    public ChangeIndex IndexChanges(ChangePosition after)
    {
        if (Changes?.Covers(after) == true)
            return Changes;

        DropChanges();
        var walks = after.Timestamp.Nanoseconds <= NewestCommit.Nanoseconds;
        var from = walks ? Floor : Math.Max(Floor, NewestCommit.Nanoseconds + 1);
        return Changes = new ChangeIndex(_index, Folder, _budget, from, walks);
    }

    public void DropChanges()
    {
        Changes?.Dispose();
        Changes = null;
    }

    // Finding where to write.

    /// <summary>Finds the entry with that timestamp, or the place where it belongs. The key need not have a stream.</summary>
    public Place Locate(ReadOnlySpan<byte> key, ulong hash, Timestamp timestamp) => Locate(_index.Find(key, hash), timestamp);

    /// <summary>Gives the key a stream if it has none. The caller must put an entry at the place.</summary>
    public Place LocateOrAdd(ReadOnlySpan<byte> key, Timestamp timestamp)
    {
        var hash = _index.Hash(key);
        var place = Locate(key, hash, timestamp);
        if (!place.HasStream)
            AddStream(ref place, key, hash);
        return place;
    }

    /// <summary>Finds the entry with that timestamp, or the place where it belongs, without a lookup of the key.</summary>
    public Place Locate(StreamId stream, Timestamp timestamp) => Locate(_index.StreamAt((uint)stream), timestamp);

    /// <summary>Finds the intent or claim that a transaction is known to have in a stream.</summary>
    public Place LocateHeld(StreamId stream, Timestamp transaction, uint holder)
    {
        var place = Locate(stream, transaction);
        Invariant.Require(
            place.Holds(transaction) && !place.IsAtVersion && place.Entry.Tag == holder, "an intent has gone missing");
        return place;
    }

    /// <summary>Finds the reservation that a transaction is known to have in a stream.</summary>
    public Place LocateReservation(StreamId stream, uint holder)
    {
        for (var place = Top(_index.StreamAt((uint)stream)); ; StepDown(ref place))
        {
            Invariant.Require(place.Holds(Timestamp.MaxValue), "a reservation has gone missing");
            if (place.Entry.Tag == holder)
                return place;
        }
    }

    /// <inheritdoc cref="ReadMarks.Check"/>
    public Refusal CheckMarks(in Place place, ulong hash, ReadOnlySpan<byte> key, Timestamp writer) =>
        _marks.Check(place, hash, key, writer);

    // Writing. A holder is the number by which an entry's transaction is found again.

    /// <summary>Gives a new key its stream. The caller must put an entry at the place.</summary>
    public void AddStream(ref Place place, ReadOnlySpan<byte> key, ulong hash) => place.Stream = _index.Add(key, hash);

    /// <summary>A reservation lies on top, since its timestamp is still to come and may land above any version.</summary>
    public StreamId AddReservation(ReadOnlySpan<byte> key, uint holder)
    {
        var place = LocateOrAdd(key, Timestamp.MaxValue);
        Insert(place, Timestamp.MaxValue, EntryKind.Reservation, holder, isDeletion: false, value: default);
        return place.StreamId;
    }

    public void AddClaim(in Place place, Timestamp transaction, uint holder)
    {
        Invariant.Require(!place.Holds(transaction), "a transaction claimed a key that it holds already");
        Insert(place, transaction, EntryKind.Claim, holder, isDeletion: false, value: default);
    }

    /// <summary>The intent takes the place of any earlier claim or intent of the same transaction.</summary>
    public void AddIntent(in Place place, Timestamp transaction, uint holder, Operation write)
    {
        if (place.Holds(transaction))
        {
            Invariant.Require(!place.IsAtVersion && place.Entry.Tag == holder, "an intent replaced another's entry");
            _index.RemoveBeneath(place.Stream, place.Above);
        }

        Insert(place, transaction, EntryKind.Intent, holder, write);
    }

    /// <summary>Turns the intent at a place into a version.</summary>
    public void Commit(in Place place, uint epochTag)
    {
        Invariant.Require(place.IsAtIntent, "something other than an intent was committed");
        place.Entry.Kind = EntryKind.Version;
        place.Entry.Tag = epochTag;
        OnCommitted(place);
    }

    /// <summary>
    /// Adds a snapshot's version at a place or further down, and moves the place to it. False if the stream has an entry with
    /// that timestamp already. That is only so in a checkpoint of format 1, which was written while the shard ran.
    /// </summary>
    public bool TryRestore(ref Place place, Timestamp timestamp, uint epochTag, Operation write)
    {
        Descend(ref place, timestamp);
        if (place.Holds(timestamp))
            return false;

        place.Entry = Insert(place, timestamp, EntryKind.Version, epochTag, write);
        OnCommitted(place);
        return true;
    }

    /// <summary>Removes the entry at a place, and the stream with it if that was its last.</summary>
    public void Remove(in Place place)
    {
        _index.RemoveBeneath(place.Stream, place.Above);
        if (!place.Stream.IsEmpty)
            return;
        _marks.OnStreamRemoved(place.Stream, _index.Hash(place.Stream.Key));
        _index.Remove(place.Stream);
    }

    /// <inheritdoc cref="ReadMarks.StartAt"/>
    public void StartMarksAt(Timestamp floor) => _marks.StartAt(floor);

    /// <inheritdoc cref="ReadMarks.RaiseLowWater"/>
    public void RaiseLowWater(long lowWater)
    {
        _marks.RaiseLowWater(lowWater);
        ExpectWritesFrom(lowWater);
    }

    public void Dispose()
    {
        _budget.CountCaches(-1, -_reported.Live, -_reported.Gaps);
        DropChanges();
        _collector.Dispose();
        _feeder.Dispose();
        _evictor.Dispose();
        Loader.Dispose();
        Folder.Dispose();
        _marks.Dispose();
        Deleted.Dispose();
        _index.Dispose();
    }

    private Place Top(WriteStream stream) => new() { Stream = stream, Entry = stream.IsNull ? default : _index.Newest(stream) };

    private Place Locate(WriteStream stream, Timestamp timestamp)
    {
        var place = Top(stream);
        Descend(ref place, timestamp);
        return place;
    }

    private void Descend(ref Place place, Timestamp timestamp)
    {
        for (var steps = 0; !place.Entry.IsNull && place.Entry.Timestamp > timestamp; steps++)
        {
            if (steps == StepsBeforeSkip)
                place.Entry = _index.SkipTowards(place.Stream, place.Entry, timestamp);
            StepDown(ref place);
        }
    }

    private void OnCommitted(in Place place)
    {
        _feeder.OnCommitted(place);
        _commitsSinceTurn++;
        NewestCommit = Timestamp.Max(NewestCommit, place.Entry.Timestamp);
        Changes?.OnCommitted(place);
        Listener?.OnCommitted(place.Key, EntryAt(place));
    }

    private void StepDown(ref Place place)
    {
        place.Above = place.Entry;
        place.Entry = _index.Older(place.Entry);
    }

    /// <summary>Every write becomes an entry here, whether it comes from a client, a log, a snapshot or a primary.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private Entry Insert(in Place place, Timestamp timestamp, EntryKind kind, uint tag, Operation write)
    {
        if (Invariant.IsParanoid)
            Invariant.Require(WriteKinds.IsWrite(write.Kind), "an operation that is no write was stored");
        if (write.Kind != OperationKind.Increment)
        {
            var isDeletion = !WriteKinds.TryGetValue(write, timestamp, out var written);
            return Insert(place, timestamp, kind, tag, isDeletion, written.Value, written.ExpiresAt);
        }

        var delta = new Delta { Amount = Addend.Of(write.Operand).Amount };
        var entry = Insert(place, timestamp, kind, tag, isDeletion: false, MemoryMarshal.AsBytes(new Span<Delta>(ref delta)));
        entry.IsDelta = true;
        return entry;
    }

    private Entry Insert(
        in Place place, Timestamp timestamp, EntryKind kind, uint tag, bool isDeletion, ReadOnlySpan<byte> value,
        long expiresAt = Expiry.NoTime)
    {
        Deleted.Exclude(place.Stream.Key);
        var entry = _index.Insert(place.Stream, place.Above, timestamp, kind, isDeletion, value, expiresAt);
        entry.Tag = tag;
        if (Invariant.IsParanoid)
            Invariant.Require(IsInOrder(place.Above, entry) && IsInOrder(entry, _index.Older(entry)), "a stream is out of order");
        return entry;
    }

    private static bool IsInOrder(Entry above, Entry beneath) =>
        above.IsNull || beneath.IsNull || above.Kind == EntryKind.Reservation || above.Timestamp > beneath.Timestamp;
}
