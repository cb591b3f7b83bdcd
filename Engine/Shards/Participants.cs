using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>
/// A shard's unresolved transactions, and their entries in its write streams. It carries out what has been allowed or decided
/// elsewhere. Only the <see cref="Shard"/> changes it, and others see it through <see cref="ReadOnly"/>.
/// </summary>
internal sealed class Participants(VersionStore versions, ParkedReads parked, EngineSettings settings, MemoryBudget budget)
    : IDisposable
{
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

    public Pool<Participant>.Enumerator GetEnumerator() => _pool.GetEnumerator();

    public Participant? Find(Timestamp transaction) => _byTransaction.TryGetValue(transaction, out var found) ? found : null;

    public Participant Add(Timestamp transaction, ParticipantStage stage, long now)
    {
        var participant = _pool.Rent();
        participant.Begin(transaction, stage, now);
        Register(participant);
        return participant;
    }

    /// <summary>Reserves a key or a range for a retry that has yet to take its timestamp.</summary>
    public void Reserve(Participant participant, Operation reservation)
    {
        Invariant.Require(participant.Stage == ParticipantStage.Reserving, "a transaction reserved after it had begun to write");
        if (reservation.Kind != OperationKind.ReserveRange)
        {
            participant.Streams.Add(versions.AddReservation(reservation.Key, participant.Slot));
            return;
        }

        if (!participant.HoldsRanges)
            _rangeHolders.Add(participant);
        participant.AddRange(reservation);
    }

    /// <summary>Turns every reservation into a claim at the timestamp that the retry has now taken.</summary>
    public void ClaimReservations(Participant participant, Timestamp transaction)
    {
        _byTransaction.Remove(participant.Transaction);
        participant.BeginWriting(transaction);
        Register(participant);

        var reserved = participant.Streams.Count;
        for (var i = 0; i < reserved; i++)
        {
            var stream = participant.Streams[i];
            Claim(participant, versions.Locate(stream, transaction));
            versions.Remove(versions.LocateReservation(stream, participant.Slot));
        }

        participant.Streams.RemoveRange(0, reserved);
        parked.WakeAllBehind(participant);
    }

    /// <summary>Puts a claim at its place, unless the transaction has an entry there already.</summary>
    public void Claim(Participant participant, in Place place)
    {
        if (place.Holds(participant.Transaction))
            return;
        participant.Streams.Add(place.StreamId);
        versions.AddClaim(place, participant.Transaction, participant.Slot);
    }

    /// <summary>
    /// Puts an intent at its place, in exchange for any earlier claim or intent of the same transaction. False for a late copy of
    /// a write that has been finalized since.
    /// </summary>
    public bool Write(Participant participant, in Place place, Operation write)
    {
        Invariant.Require(participant.Stage != ParticipantStage.Resolving, "a transaction wrote after its outcome");
        if (!place.Holds(participant.Transaction))
        {
            participant.Streams.Add(place.StreamId);
        }
        else if (place.IsAtVersion)
        {
            settings.Note(RareBranch.WriteOfFinalVersion);
            return false;
        }

        versions.AddIntent(place, participant.Transaction, participant.Slot, write);
        return true;
    }

    /// <summary>Makes versions of its intents, drops its claims, and wakes those who waited for it.</summary>
    public void Commit(Participant participant, long epoch) => Resolve(participant, epoch);

    /// <summary>Drops all that it holds, and wakes those who waited for it.</summary>
    public void Abort(Participant participant) => Resolve(participant, committedIn: null);

    /// <summary>Gives each large outcome another slice, so that the work keeps up with any number of them.</summary>
    public void ResolveSlices() => ContinueResolving(settings.Slice);

    /// <summary>Applies the rest of every large outcome now, for a caller that must not see one half applied.</summary>
    public void FinishResolving() => ContinueResolving(int.MaxValue);

    /// <summary>Costly: it looks for each transaction's entries, up to a slice of them.</summary>
    public void CheckInvariants()
    {
        Invariant.Require(_byTransaction.Count + _resolving.Count == Count, "a participant has been lost");
        foreach (var participant in _pool)
        {
            var isResolving = participant.Stage == ParticipantStage.Resolving;
            Invariant.Require(isResolving || Find(participant.Transaction) == participant, "a participant cannot be found");
            Invariant.Require(
                _rangeHolders.Contains(participant) == (participant.HoldsRanges && !isResolving), "a range has lost its holder");
            foreach (var stream in participant.Streams.AsSpan()[..Math.Min(participant.Streams.Count, settings.Slice)])
                EntryOf(participant, stream);
        }
    }

    public void Dispose() => _pool.Dispose();

    private Place EntryOf(Participant participant, StreamId stream) => participant.Stage == ParticipantStage.Reserving
        ? versions.LocateReservation(stream, participant.Slot)
        : versions.LocateHeld(stream, participant.Transaction, participant.Slot);

    /// <summary>
    /// Makes a participant known by its timestamp. A late copy of a message may bring a transaction back, and it must not then
    /// meet the entries that it had before.
    /// </summary>
    private void Register(Participant participant)
    {
        foreach (var resolving in _resolving.AsSpan())
        {
            if (resolving.Transaction != participant.Transaction)
                continue;
            FinishResolving();
            break;
        }

        _byTransaction.Add(participant.Transaction, participant);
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
        participant.BeginResolving();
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

    private void ResolveEntries(Participant participant, ReadOnlySpan<StreamId> streams)
    {
        var hasCommitted = participant.CommittedIn is not null;
        var epochTag = Epochs.TagFor(participant.Transaction, participant.CommittedIn.GetValueOrDefault());
        foreach (var stream in streams)
        {
            var place = EntryOf(participant, stream);
            if (hasCommitted && place.IsAtIntent)
                versions.Commit(place, epochTag);
            else
                versions.Remove(place);
        }
    }

    private void Remove(Participant participant)
    {
        parked.WakeAllBehind(participant);
        _pool.Return(participant);
    }

    public readonly struct ReadOnly(Participants all)
    {
        public int Count => all.Count;

        /// <summary>Whether a large transaction's outcome has yet to reach some of its entries.</summary>
        public bool IsResolving => all._resolving.Count > 0;

        public ReadOnlySpan<Participant> RangeHolders => all._rangeHolders.AsSpan();

        public Pool<Participant>.Enumerator GetEnumerator() => all.GetEnumerator();

        public Participant? Find(Timestamp transaction) => all.Find(transaction);

        /// <summary>The holder of an intent, claim or reservation.</summary>
        public Participant HolderOf(EntryView entry)
        {
            Invariant.Require(entry.Kind != EntryKind.Version, "a version was taken for an intent");
            return all._pool[entry.Holder];
        }

        /// <summary>
        /// Moves from the top of a stream past its reservations, or returns the holder of one that may land beneath the reader. A
        /// retry's timestamp will exceed its provisional one, so only an older reservation can.
        /// </summary>
        public Participant? SkipReservations(ref EntryView entry, Timestamp reader)
        {
            for (; !entry.IsNull && entry.Kind == EntryKind.Reservation; entry = entry.Older)
            {
                if (HolderOf(entry) is var holder && holder.Transaction < reader)
                    return holder;
            }

            return null;
        }

        public Place EntryOf(Participant participant, StreamId stream) => all.EntryOf(participant, stream);
    }
}
