using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// A shard's unresolved transactions, and their entries in its write streams. It applies what has been allowed or decided
/// elsewhere, so serving and recovery share it.
/// </summary>
internal sealed class Participants(
    WriteStreams streams, Collector collector, ParkedReads parked, EngineSettings settings, MemoryBudget budget)
    : IDisposable
{
    private readonly VersionIndex _index = streams.Index;
    private readonly Pool<Participant> _pool = new(() => new Participant(budget), Participant.CacheLines);
    private readonly Dictionary<Timestamp, Participant> _byTransaction = [];
    private readonly List<Participant> _rangeHolders = [];

    // These are no longer found by their transactions, since only the work on their entries is left.
    private readonly List<Participant> _resolving = [];

    public int Count => _pool.InUse;

    /// <summary>
    /// Whether a large transaction's outcome is left to <see cref="ResolveSlices"/>. Recovery applies it at once.
    /// </summary>
    public bool ResolvesInSlices { get; set; }

    public bool IsResolving => _resolving.Count > 0;

    public ReadOnlySpan<Participant> RangeHolders => _rangeHolders.AsSpan();

    public Pool<Participant>.Enumerator GetEnumerator() => _pool.GetEnumerator();

    public Participant? Find(Timestamp transaction) => _byTransaction.TryGetValue(transaction, out var found) ? found : null;

    /// <summary>The holder of an intent, claim or reservation.</summary>
    public Participant HolderOf(Entry entry) => _pool[entry.Tag];

    public Participant Add(Timestamp transaction, ParticipantStage stage, long now)
    {
        var participant = _pool.Rent();
        participant.Stage = stage;
        participant.CreatedAt = now;
        Identify(participant, transaction);
        return participant;
    }

    /// <summary>
    /// Reservations lie on top of a stream, since their timestamp is still to come and may land above any version.
    /// </summary>
    public void Reserve(Participant participant, ReadOnlySpan<byte> key)
    {
        streams.Deleted.Exclude(key);
        var stream = streams.FindOrAdd(key);
        var reservation = _index.Insert(stream, default, Timestamp.MaxValue, EntryKind.Reservation, isDeletion: false, default);
        reservation.Tag = participant.Slot;
        participant.Streams.Add(stream.Handle);
    }

    public void ReserveRange(Participant participant, Operation range)
    {
        if (!participant.HoldsRanges)
            _rangeHolders.Add(participant);
        participant.AddRange(range);
    }

    /// <summary>Turns every reservation into a claim at the timestamp that the retry has now taken.</summary>
    public void ClaimReservations(Participant participant, Timestamp transaction)
    {
        _byTransaction.Remove(participant.Transaction);
        Identify(participant, transaction);
        participant.Stage = ParticipantStage.Writing;

        var reserved = participant.Streams.Count;
        for (var i = 0; i < reserved; i++)
        {
            var stream = _index.StreamAt(participant.Streams[i]);
            Claim(participant, streams.Locate(stream, transaction));
            streams.Remove(ReservationOf(participant, stream));
        }

        participant.Streams.RemoveRange(0, reserved);
        parked.WakeAllBehind(participant);
    }

    /// <summary>Puts a claim at its place, unless the transaction has an entry there already.</summary>
    public void Claim(Participant participant, in Place place)
    {
        if (place.Holds(participant.Transaction))
            return;
        participant.Streams.Add(place.Stream.Handle);
        Insert(participant, place, EntryKind.Claim, isDeletion: false, default);
    }

    /// <summary>
    /// Puts an intent at its place, in exchange for any earlier claim or intent of the same transaction. False for a late copy of
    /// a write that has been finalized since.
    /// </summary>
    public bool Write(Participant participant, in Place place, Operation write)
    {
        if (!place.Holds(participant.Transaction))
        {
            participant.Streams.Add(place.Stream.Handle);
        }
        else if (place.Entry.Kind == EntryKind.Version)
        {
            settings.Note(RareBranch.WriteOfFinalVersion);
            return false;
        }
        else
        {
            _index.RemoveBeneath(place.Stream, place.Above);
        }

        Insert(participant, place, EntryKind.Intent, write.Kind == OperationKind.Delete, write.Operand);
        return true;
    }

    /// <summary>Makes versions of its intents, drops its claims, and wakes those who waited for it.</summary>
    public void Commit(Participant participant, long epoch) => Resolve(participant, epoch);

    /// <summary>Drops all that it holds, and wakes those who waited for it.</summary>
    public void Abort(Participant participant) => Resolve(participant, committedIn: null);

    /// <summary>Each transaction gets a slice, so that the work keeps up with any number of them.</summary>
    public void ResolveSlices() => ContinueResolving(settings.Slice);

    /// <summary>For whoever must not see a transaction whose outcome has reached only some of its entries.</summary>
    public void FinishResolving() => ContinueResolving(int.MaxValue);

    public Place EntryOf(Participant participant, uint streamHandle)
    {
        var stream = _index.StreamAt(streamHandle);
        if (participant.Stage == ParticipantStage.Reserving)
            return ReservationOf(participant, stream);

        var place = streams.Locate(stream, participant.Transaction);
        Invariant.Require(
            place.Holds(participant.Transaction) && place.Entry.Kind != EntryKind.Version, "an intent has gone missing");
        return place;
    }

    public void Dispose() => _pool.Dispose();

    private void Insert(Participant participant, in Place place, EntryKind kind, bool isDeletion, ReadOnlySpan<byte> value)
    {
        streams.Deleted.Exclude(place.Stream.Key);
        var entry = _index.Insert(place.Stream, place.Above, participant.Transaction, kind, isDeletion, value);
        entry.Tag = participant.Slot;
    }

    private Place ReservationOf(Participant participant, WriteStream stream)
    {
        for (var place = streams.Top(stream); ; streams.StepDown(ref place))
        {
            Invariant.Require(place.Holds(Timestamp.MaxValue), "a reservation has gone missing");
            if (place.Entry.Tag == participant.Slot)
                return place;
        }
    }

    /// <summary>
    /// A late copy of a message may bring a transaction back, and must not meet the entries that it had before.
    /// </summary>
    private void Identify(Participant participant, Timestamp transaction)
    {
        foreach (var resolving in _resolving.AsSpan())
        {
            if (resolving.Transaction != transaction)
                continue;
            FinishResolving();
            break;
        }

        participant.Transaction = transaction;
        _byTransaction.Add(transaction, participant);
    }

    private void Resolve(Participant participant, long? committedIn)
    {
        if (participant.Stage == ParticipantStage.Resolving)
            return;

        participant.ReleaseChargeAhead();
        participant.CommittedIn = committedIn;
        if (participant.HoldsRanges)
            _rangeHolders.Remove(participant);
        _byTransaction.Remove(participant.Transaction);
        if (participant.Streams.Count <= settings.Slice || !ResolvesInSlices || participant.Stage == ParticipantStage.Reserving)
        {
            ResolveEntries(participant, participant.Streams.AsSpan());
            Remove(participant);
            return;
        }

        settings.Note(RareBranch.ResolvedInSlices);
        participant.Stage = ParticipantStage.Resolving;
        participant.OutOfViewsThrough = long.MaxValue;
        _resolving.Add(participant);
    }

    private void ContinueResolving(int most)
    {
        for (var index = _resolving.Count - 1; index >= 0; index--)
        {
            var participant = _resolving[index];
            var left = Math.Max(0, participant.Streams.Count - most);
            ResolveEntries(participant, participant.Streams.AsSpan()[left..]);
            participant.Streams.RemoveRange(left, participant.Streams.Count - left);
            if (left > 0)
                continue;
            _resolving.RemoveAt(index);
            Remove(participant);
        }
    }

    private void ResolveEntries(Participant participant, ReadOnlySpan<uint> streamHandles)
    {
        var hasCommitted = participant.CommittedIn is not null;
        var epochTag = Epochs.TagFor(participant.Transaction, participant.CommittedIn.GetValueOrDefault());
        foreach (var handle in streamHandles)
        {
            var place = EntryOf(participant, handle);
            if (hasCommitted && place.Entry.Kind == EntryKind.Intent)
            {
                place.Entry.Kind = EntryKind.Version;
                place.Entry.Tag = epochTag;
                collector.OnCommitted(place);
            }
            else
            {
                streams.Remove(place);
            }
        }
    }

    private void Remove(Participant participant)
    {
        parked.WakeAllBehind(participant);
        _pool.Return(participant);
    }
}
