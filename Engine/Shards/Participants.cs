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

    public int Count => _pool.InUse;

    public ReadOnlySpan<Participant> RangeHolders => _rangeHolders.AsSpan();

    public Pool<Participant>.Enumerator GetEnumerator() => _pool.GetEnumerator();

    public Participant? Find(Timestamp transaction) => _byTransaction.TryGetValue(transaction, out var found) ? found : null;

    /// <summary>The holder of an intent, claim or reservation.</summary>
    public Participant HolderOf(Entry entry) => _pool[entry.Tag];

    public Participant Add(Timestamp transaction, ParticipantStage stage, long now)
    {
        var participant = _pool.Rent();
        participant.Transaction = transaction;
        participant.Stage = stage;
        participant.CreatedAt = now;
        _byTransaction.Add(transaction, participant);
        return participant;
    }

    /// <summary>
    /// Reservations lie on top of a stream, since their timestamp is still to come and may land above any version.
    /// </summary>
    public void Reserve(Participant participant, ReadOnlySpan<byte> key)
    {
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
        _byTransaction.Add(transaction, participant);
        participant.Transaction = transaction;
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
    public void Commit(Participant participant, long epoch)
    {
        var epochTag = Epochs.TagFor(participant.Transaction, epoch);
        participant.ReleaseChargeAhead();
        foreach (var handle in participant.Streams.AsSpan())
        {
            var place = EntryOf(participant, handle);
            if (place.Entry.Kind == EntryKind.Intent)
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

        Remove(participant);
    }

    /// <summary>Drops all that it holds, and wakes those who waited for it.</summary>
    public void Abort(Participant participant)
    {
        foreach (var handle in participant.Streams.AsSpan())
            streams.Remove(EntryOf(participant, handle));
        Remove(participant);
    }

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

    private void Remove(Participant participant)
    {
        if (participant.HoldsRanges)
            _rangeHolders.Remove(participant);
        parked.WakeAllBehind(participant);
        _byTransaction.Remove(participant.Transaction);
        _pool.Return(participant);
    }
}
