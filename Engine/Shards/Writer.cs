using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>Reservations, claims and writes. None of them ever waits, and writers never conflict with one another.</summary>
internal sealed class Writer(Shard shard, Journal journal, Finalizer finalizer, CoreContext context)
{
    private readonly WriteStreams _streams = shard.Streams;
    private readonly VersionIndex _index = shard.Streams.Index;
    private readonly Participants _participants = shard.Participants;
    private readonly EngineSettings _settings = context.Settings;

    public void OnReserve(Timestamp provisional, in Reserve reserve, ReadOnlySpan<byte> reservations)
    {
        var participant = _participants.Find(provisional);
        if (participant is null)
        {
            participant = _participants.Add(provisional, ParticipantStage.Reserving, context.Uptime);

            // The shard's highest mark covers keys, gaps and ranges alike, and has nearly always passed by the time it arrives.
            participant.ReservedAbove = _streams.Marks.Highest;
            foreach (var reservation in new Operations(reservations))
            {
                if (reservation.Kind == OperationKind.ReserveRange)
                    _participants.ReserveRange(participant, reservation);
                else if (!context.Budget.IsOverdrawn)
                    _participants.Reserve(participant, reservation.Key);
            }
        }

        context.Outbox.Answer(reserve.ReplyTo, shard.Id, provisional, participant.ReservedAbove);
    }

    /// <summary>
    /// Whether to leave a message for its coordinator to send again. The backlog may be the transaction's own earlier writes,
    /// and if that aborted it, a large one would fail at the same place in every attempt.
    /// </summary>
    public bool MustWaitForDisk(in Execute execute) => execute.Sequence > 1 && !execute.Writes.IsEmpty && shard.Log.IsBacklogged;

    /// <summary>Places a message's claims and writes. It logs the writes, unless they are to ride in the commit record.</summary>
    /// <param name="noSpace">Why the log cannot take the writes, if it cannot. A repeat of earlier ones needs no space.</param>
    public Verdict Apply(in Execute execute, Refusal noSpace)
    {
        var hasWrites = !execute.Writes.IsEmpty;
        if (!hasWrites && execute.Claims.IsEmpty && execute.Header.Reservation == default
            && execute.Header.Role == CommitRole.None)
            return Verdict.Accepted;

        var participant = ClaimReservations(execute) ?? _participants.Find(execute.Transaction);
        if (participant?.Stage == ParticipantStage.Aborting)
            return Refusal.Abandoned;

        var taken = participant?.Sequence ?? 0;
        if (taken + (hasWrites ? 1 : 0) < execute.Sequence)
        {
            _settings.Note(RareBranch.WritesLost);
            return Refusal.WritesLost;
        }

        // A round's claims were placed along with its writes, and so were those of all rounds before.
        if (taken > execute.Sequence || (hasWrites && taken == execute.Sequence))
        {
            _settings.Note(RareBranch.WritesRepeated);
            return Verdict.Accepted;
        }

        if (!hasWrites && execute.Claims.IsEmpty)
            return Verdict.Accepted;

        participant ??= Enlist(execute);
        var verdict = Place(participant, execute, noSpace);
        if (verdict.IsRefused && participant.Stage == ParticipantStage.Writing)
            finalizer.Abort(participant);
        return verdict;
    }

    public Participant Enlist(in Execute execute) =>
        Enlist(_participants.Add(execute.Transaction, ParticipantStage.Writing, context.Uptime), execute);

    /// <summary>Places and logs some writes that the shard has worked out itself, as a part of the current round.</summary>
    public Verdict PlaceSlice(Participant participant, ReadOnlySpan<byte> writes, Refusal noSpace) =>
        PlaceWrites(participant, writes, participant.Sequence, noSpace, logs: true);

    /// <summary>Votes to the recorder: no at once, and yes when every intent is durable.</summary>
    public void Prepare(in Execute execute, Verdict verdict)
    {
        if (verdict.IsRefused)
        {
            SendVote(execute.Transaction, execute.Header.Recorder, execute.Coordinator, verdict);
            return;
        }

        var participant = _participants.Find(execute.Transaction);
        Invariant.Require(participant is not null, "a shard without writes was asked to vote");
        Enlist(participant, execute).Stage = ParticipantStage.Prepared;
        if (journal.IsDurable(participant.LoggedThrough))
            SendVote(execute.Transaction, participant.Recorder, participant.Coordinator, Verdict.Accepted);
        else
            journal.Await(new DurabilityWaiter(WaiterKind.Intents, execute.Transaction));
    }

    public void VoteIfDurable(Timestamp transaction)
    {
        if (_participants.Find(transaction) is { Stage: ParticipantStage.Prepared } participant
            && journal.IsDurable(participant.LoggedThrough))
            SendVote(transaction, participant.Recorder, participant.Coordinator, Verdict.Accepted);
    }

    private static Participant Enlist(Participant participant, in Execute execute)
    {
        participant.Coordinator = execute.Coordinator;
        participant.Recorder = execute.Header.Recorder;
        return participant;
    }

    private Participant? ClaimReservations(in Execute execute)
    {
        if (execute.Header.Reservation == default || _participants.Find(execute.Header.Reservation) is not { } reserved)
            return null;

        // A late copy of the reservation may have returned a mark that the coordinator never saw.
        if (execute.Transaction <= reserved.ReservedAbove || _participants.Find(execute.Transaction) is not null)
        {
            _settings.Note(RareBranch.ReservationUnusable);
            _participants.Abort(reserved);
            return null;
        }

        _participants.ClaimReservations(reserved, execute.Transaction);
        return Enlist(reserved, execute);
    }

    private Verdict Place(Participant participant, in Execute execute, Refusal noSpace)
    {
        if (shard.IsBelowLowWater(execute.Transaction))
        {
            _settings.Note(RareBranch.WriteBelowLowWater);
            return Refusal.TooOld;
        }

        foreach (var claim in new Operations(execute.Claims))
        {
            if (Locate(participant, claim.Key, out var place) is var refusal and not Refusal.None)
                return new Verdict(refusal, claim.Key);
            _participants.Claim(participant, place);
        }

        return execute.Writes.IsEmpty
            ? Verdict.Accepted
            : PlaceWrites(participant, execute.Writes, execute.Sequence, noSpace, execute.Header.Role != CommitRole.Recorder);
    }

    private Verdict PlaceWrites(Participant participant, ReadOnlySpan<byte> writes, uint sequence, Refusal noSpace, bool logs)
    {
        if (noSpace != Refusal.None)
            return new Verdict(noSpace, Operation.Read(writes).Key);
        if (shard.Log.IsBacklogged)
            return Refusal.LogBacklogged;

        // Late copies stay out of the log. A replica that is being seeded may not have the version yet, and would lose it.
        var isNews = true;
        foreach (var write in new Operations(writes))
        {
            if (CheckMemory(write) is var noRoom and not Refusal.None)
                return new Verdict(noRoom, write.Key);
            if (Locate(participant, write.Key, out var place) is var refusal and not Refusal.None)
                return new Verdict(refusal, write.Key);
            isNews &= _participants.Write(participant, place, write);
        }

        participant.ChargeAhead();
        participant.Sequence = sequence;
        participant.OutOfViewsThrough = shard.Cuts.Last;
        participant.WrittenBytes += writes.Length;
        if (isNews && logs)
            journal.LogIntents(participant, writes);
        return Verdict.Accepted;
    }

    /// <summary>Finds the transaction's place in a key's stream, unless a later transaction has read the key.</summary>
    private Refusal Locate(Participant participant, ReadOnlySpan<byte> key, out Place place)
    {
        var hash = _index.Hash(key);
        place = _streams.Locate(_index.Find(key, hash), participant.Transaction);

        // Later readers have been waiting for the holder of an entry or a range, so their marks stand for nothing read yet.
        var isHolder = place.Holds(participant.Transaction) || participant.HoldsRangeWith(key);
        if (!isHolder
            && _streams.Marks.Check(place, hash, key, participant.Transaction) is var refusal and not Refusal.None)
            return refusal;

        if (CheckOverdraft(participant, place) is var noRoom and not Refusal.None)
            return noRoom;

        if (place.Stream.IsNull)
            place.Stream = _index.Add(key, hash);
        return Refusal.None;
    }

    /// <summary>Every claim and delete takes memory until the history has passed it, so even those have their limits.</summary>
    private Refusal CheckOverdraft(Participant participant, in Place place)
    {
        var budget = context.Budget;
        if (place.Stream.IsNull && _index.IsAtCapacity)
            return Refusal.MemoryFull;
        if (!budget.IsExhausted || place.Holds(participant.Transaction))
            return Refusal.None;

        var freesNothing = place.Entry.IsNull || place.Entry.IsDeletion;
        return freesNothing && budget.IsOverdrawn ? Refusal.MemoryFull
            : budget.IsAtCeiling ? Refusal.TooManyDeletions
            : Refusal.None;
    }

    /// <summary>Deletes go on when puts cannot, since they are the way to make room.</summary>
    private Refusal CheckMemory(Operation write)
    {
        if (write.Kind == OperationKind.Delete)
            return Refusal.None;
        if (_index.IsAtCapacity)
            return Refusal.ShardFull;

        var budget = context.Budget;
        if (!budget.IsExhausted || (!budget.IsOverdrawn && _index.HasFreeSpace(write.Key.Length, write.Operand.Length)))
            return Refusal.None;
        budget.CountRefusal();
        return Refusal.MemoryFull;
    }

    private void SendVote(Timestamp transaction, ushort recorder, ushort coordinator, Verdict verdict)
    {
        var vote = new Vote(shard.Id, coordinator, verdict.Refusal, shard.Cuts.Last);
        verdict.Key.CopyTo(context.Outbox.ToShard(MessageKind.Vote, recorder, transaction, vote, verdict.Key.Length));
    }
}
