using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Checks a primary's reservations, claims and writes, places those that pass, and votes. None of them waits for another
/// transaction, and writers never conflict with one another.
/// </summary>
internal sealed class Writer(Shard shard, Journal journal, Finalizer finalizer, CoreContext context)
{
    private readonly VersionStore _versions = shard.Versions;
    private readonly Participants.ReadOnly _participants = shard.Participants;
    private readonly EngineSettings _settings = context.Settings;

    public void OnReserve(Timestamp provisional, in Reserve reserve, ReadOnlySpan<byte> reservations)
    {
        var participant = _participants.Find(provisional);
        if (participant is null)
        {
            participant = shard.AddParticipant(provisional, ParticipantStage.Reserving, context.Uptime);

            // The shard's highest mark covers keys, gaps and ranges alike, and has nearly always passed by the time it arrives.
            participant.ReservedAbove = _versions.HighestMark;
            foreach (var reservation in new Operations(reservations))
            {
                if (reservation.Kind == OperationKind.ReserveRange || !context.Budget.IsOverdrawn)
                    shard.Reserve(participant, reservation);
            }
        }

        context.Outbox.Answer(reserve.ReplyTo, shard.Id, provisional, new ReserveResult(participant.ReservedAbove));
    }

    /// <summary>
    /// Whether to ignore a message while the log is backlogged, so that its coordinator sends it again. The backlog may be the
    /// transaction's own earlier writes. If it were refused for that, a large one would fail at the same place in every attempt.
    /// </summary>
    public bool MustWaitForDisk(in Execute execute) => execute.Sequence > 1 && !execute.Writes.IsEmpty && shard.Log.IsBacklogged;

    /// <summary>Places a message's claims and writes. It logs the writes, unless they are to ride in the commit record.</summary>
    /// <param name="noSpace">Why the log cannot take the writes, if it cannot. A repeat of earlier ones needs no space.</param>
    public Verdict OnWrites(in Execute execute, Refusal noSpace)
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
        Enlist(shard.AddParticipant(execute.Transaction, ParticipantStage.Writing, context.Uptime), execute);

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
        Enlist(participant, execute).Prepare();
        if (journal.IsDurable(participant.LoggedThrough))
            SendVote(execute.Transaction, participant.Recorder, participant.Coordinator, Verdict.Accepted);
        else
            journal.AwaitIntents(participant);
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
            shard.Abort(reserved);
            return null;
        }

        shard.ClaimReservations(reserved, execute.Transaction);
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
            shard.Claim(participant, place);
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

        // A late copy of a finalized write stays out of the log. A replica in a snapshot transfer may not have the version yet:
        // it would take the copy for an intent, and lose the version when that aborts.
        var isNew = true;
        foreach (var write in new Operations(writes))
        {
            if (CheckMemory(write) is var noRoom and not Refusal.None)
                return new Verdict(noRoom, write.Key);
            if (Locate(participant, write.Key, out var place) is var refusal and not Refusal.None)
                return new Verdict(refusal, write.Key);
            isNew &= shard.ApplyWrite(participant, place, write);
        }

        shard.Apply(new IntentsRecord(participant.Transaction, participant.Recorder, sequence), participant);
        participant.ChargeAhead();
        participant.WrittenBytes += writes.Length;
        if (isNew && logs)
            journal.LogIntents(participant, writes);
        return Verdict.Accepted;
    }

    /// <summary>Finds the transaction's place in a key's stream, unless a later transaction has read the key.</summary>
    private Refusal Locate(Participant participant, ReadOnlySpan<byte> key, out Place place)
    {
        var hash = _versions.Hash(key);
        place = _versions.Locate(key, hash, participant.Transaction);

        // If the transaction holds the key already, later readers are waiting for it. They have left marks, but read nothing.
        var isHolder = place.Holds(participant.Transaction) || participant.HoldsRangeWith(key);
        if (!isHolder && _versions.CheckMarks(place, hash, key, participant.Transaction) is var refusal and not Refusal.None)
            return refusal;

        if (CheckOverdraft(participant, place) is var noRoom and not Refusal.None)
            return noRoom;

        if (!place.HasStream)
            _versions.AddStream(ref place, key, hash);
        return Refusal.None;
    }

    /// <summary>Every claim and delete takes memory until the history has passed it, so even those have their limits.</summary>
    private Refusal CheckOverdraft(Participant participant, in Place place)
    {
        var budget = context.Budget;
        if (!place.HasStream && _versions.IsAtCapacity)
            return Refusal.MemoryFull;
        if (!budget.IsExhausted || place.Holds(participant.Transaction))
            return Refusal.None;

        return place.HidesNothing && budget.IsOverdrawn ? Refusal.MemoryFull
            : budget.IsAtCeiling ? Refusal.TooManyDeletions
            : Refusal.None;
    }

    /// <summary>Deletes go on when puts cannot, since they are the way to make room.</summary>
    private Refusal CheckMemory(Operation write)
    {
        if (WriteKinds.MakesRoom(write.Kind))
            return Refusal.None;
        if (_versions.IsAtCapacity)
            return Refusal.ShardFull;

        var budget = context.Budget;
        if (!budget.IsExhausted || (!budget.IsOverdrawn && _versions.HasFreeSpace(write)))
            return Refusal.None;
        budget.CountRefusal();
        return Refusal.MemoryFull;
    }

    private void SendVote(Timestamp transaction, ushort recorder, ushort coordinator, Verdict verdict)
    {
        var vote = new Vote(shard.Id, coordinator, verdict.Refusal, shard.Cuts.Last);
        verdict.Detail.CopyTo(context.Outbox.ToShard(MessageKind.Vote, recorder, transaction, vote, verdict.Detail.Length));
    }
}
