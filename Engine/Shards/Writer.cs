using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Checks a primary's reservations, claims and writes, places those that pass, and votes. None of them waits for another
/// transaction, and writers never conflict with one another.
/// </summary>
internal sealed class Writer(Shard shard, Journal journal, Finalizer finalizer, CoreContext context) : IDisposable
{
    /// <summary>About what a key takes in memory, besides itself and its value.</summary>
    private const int BytesPerKey = 64;

    private readonly VersionStore _versions = shard.Versions;
    private readonly Participants.ReadOnly _participants = shard.Participants;
    private readonly EngineSettings _settings = context.Settings;
    private readonly Increments _increments = new(shard, context);

    // The writes that were placed last, if an increment among them was combined with an earlier write.
    private readonly NativeBuffer _combined = new(context.Budget.Buffers);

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
    /// In a common log, those include its writes to other shards.
    /// </summary>
    public bool MustWaitForDisk(in Execute execute) =>
        (execute.Sequence > 1 || (execute.Header.WritesElsewhere && shard.Log.IsCommon))
        && !execute.Writes.IsEmpty && shard.Log.IsBacklogged;

    /// <summary>Places a message's claims and writes. It logs the writes, unless they are to ride in the commit record.</summary>
    /// <param name="noSpace">Why the log cannot take the writes, if it cannot. A repeat of earlier ones needs no space.</param>
    /// <param name="placed">The writes as the log is to have them.</param>
    public Verdict OnWrites(scoped in Execute execute, Refusal noSpace, out ReadOnlySpan<byte> placed)
    {
        placed = execute.Writes;
        var hasWrites = !execute.Writes.IsEmpty;
        if (!hasWrites && execute.Claims.IsEmpty && execute.Header.Reservation == default
            && execute.Header.Role == CommitRole.None)
            return Verdict.Accepted;

        var participant = ParticipantOf(execute);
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
        var verdict = Place(participant, execute, noSpace, ref placed);
        if (verdict.IsRefused && participant.Stage == ParticipantStage.Writing)
            finalizer.Abort(participant);
        return verdict;
    }

    public Participant Enlist(in Execute execute) =>
        Enlist(shard.AddParticipant(execute.Transaction, ParticipantStage.Writing, context.Uptime), execute);

    /// <summary>What the transaction holds here, once its reservations have become claims.</summary>
    public Participant? ParticipantOf(in Execute execute) =>
        ClaimReservations(execute) ?? _participants.Find(execute.Transaction);

    /// <summary>Places and logs some writes that the shard has worked out itself, as a part of the current round.</summary>
    public Verdict PlaceSlice(Participant participant, ReadOnlySpan<byte> writes, Refusal noSpace) =>
        PlaceWrites(participant, ref writes, participant.Sequence, noSpace, logs: true, isBlind: false);

    /// <summary>Places all the writes of a batch, which are to ride in its commit record.</summary>
    /// <param name="writes">They are replaced by the writes as the log is to have them.</param>
    public Verdict PlaceBatch(Participant participant, scoped ref ReadOnlySpan<byte> writes, Refusal noSpace, bool isBlind) =>
        PlaceWrites(participant, ref writes, sequence: 1, noSpace, logs: false, isBlind);

    /// <summary>Claims the keys that these operations may write, and passes over the others.</summary>
    public Verdict Claim(Participant participant, ReadOnlySpan<byte> operations)
    {
        if (shard.IsBelowLowWater(participant.Transaction))
        {
            _settings.Note(RareBranch.WriteBelowLowWater);
            return Refusal.TooOld;
        }

        foreach (var operation in new Operations(operations))
        {
            if (operation.Kind != OperationKind.GetForUpdate && !WriteKinds.MayWrite(operation.Kind))
                continue;
            if (Locate(participant, operation.Key, out var place) is var refusal and not Refusal.None)
                return new Verdict(refusal, operation.Key);
            shard.Claim(participant, place);
        }

        return Verdict.Accepted;
    }

    /// <summary>Votes to the recorder: no at once, and yes when the decision cannot survive without the intents.</summary>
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
        participant.ReadEpoch = Math.Max(participant.ReadEpoch, execute.Epoch);
        if (journal.IsReliable(participant.LoggedThrough))
            VoteYes(participant);
        else
            journal.AwaitIntents(participant);
    }

    public void VoteIfDurable(Timestamp transaction)
    {
        if (_participants.Find(transaction) is { Stage: ParticipantStage.Prepared } participant
            && journal.IsReliable(participant.LoggedThrough))
            VoteYes(participant);
    }

    public void Dispose() => _combined.Dispose();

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

    private Verdict Place(
        Participant participant, scoped in Execute execute, Refusal noSpace, scoped ref ReadOnlySpan<byte> writes)
    {
        var verdict = Claim(participant, execute.Claims);
        var logs = execute.Header.Role != CommitRole.Recorder;
        return verdict.IsRefused || writes.IsEmpty
            ? verdict
            : PlaceWrites(participant, ref writes, execute.Sequence, noSpace, logs, execute.Header.IsBlind);
    }

    private Verdict PlaceWrites(
        Participant participant, scoped ref ReadOnlySpan<byte> writes, uint sequence, Refusal noSpace, bool logs, bool isBlind)
    {
        if (noSpace != Refusal.None)
            return new Verdict(noSpace, Operation.Read(writes).Key);
        if (shard.Log.IsBacklogged)
            return Refusal.LogBacklogged;

        // A late copy of a finalized write stays out of the log.
        var isNew = true;

        // The writes before this offset are in the combined ones, if there are any.
        var copied = 0;
        _combined.Clear();
        for (var walk = new Operations(writes); walk.MoveNext();)
        {
            var write = walk.Current;
            if (CheckMemory(participant, write, writes.Length - write.Bytes.Length) is var noRoom and not Refusal.None)
                return new Verdict(noRoom, write.Key);

            var refusal = Locate(participant, write.Key, out var place);
            if (refusal == Refusal.None && write.Kind == OperationKind.Increment)
            {
                if (place.Holds(participant.Transaction) && place.IsAtIntent)
                    refusal = Combine(place, writes[copied..^(walk.Rest.Length + write.Bytes.Length)], ref write);
                else if (!isBlind && !place.HoldsVersion(participant.Transaction))
                    refusal = _increments.Check(place, participant.Transaction, write);
                copied = write.Bytes == walk.Current.Bytes ? copied : writes.Length - walk.Rest.Length;
            }

            if (refusal != Refusal.None)
                return new Verdict(refusal, walk.Current.Key);
            isNew &= shard.ApplyWrite(participant, place, write);
        }

        if (copied > 0)
        {
            _combined.Append(writes[copied..]);
            writes = _combined.Span;
        }

        shard.Apply(new IntentsRecord(participant.Transaction, participant.Recorder, sequence), participant);
        participant.ChargeAhead();
        participant.WrittenBytes += writes.Length;
        if (isNew && logs)
            journal.LogIntents(participant, writes);
        return Verdict.Accepted;
    }

    /// <summary>Replaces an increment by a write that includes the transaction's earlier one, which lies at the place.</summary>
    /// <param name="before">The writes since the last that was replaced.</param>
    private Refusal Combine(in Place place, ReadOnlySpan<byte> before, ref Operation increment)
    {
        _settings.Note(RareBranch.IncrementsCombined);
        _combined.Append(before);
        var start = _combined.Length;
        var refusal = Increments.Combine(_versions.EntryAt(place), increment, _combined);
        if (refusal == Refusal.None)
            increment = Operation.Read(_combined.Span[start..]);
        return refusal;
    }

    /// <summary>Finds the transaction's place in a key's stream, unless a later transaction has read the key.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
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

    /// <summary>Every claim and delete takes memory until the runs have it, so even those have their limits.</summary>
    private Refusal CheckOverdraft(Participant participant, in Place place)
    {
        var budget = context.Budget;
        if (!place.HasStream && _versions.IsAtCapacity)
            return Refusal.MemoryFull;
        if (!budget.IsExhausted || place.Holds(participant.Transaction))
            return Refusal.None;

        return !budget.IsAtCeiling ? Refusal.None : IsTooLarge(participant) ? Refusal.MemoryFull : Refusal.TooManyDeletions;
    }

    /// <summary>Deletes go on when puts cannot, since they are the way to make room.</summary>
    /// <param name="besideBytes">The other writes of its message, which the participant has not counted yet.</param>
    private Refusal CheckMemory(Participant participant, Operation write, int besideBytes)
    {
        if (WriteKinds.MakesRoom(write.Kind))
            return Refusal.None;
        if (_versions.IsAtCapacity)
            return Refusal.ShardFull;

        var budget = context.Budget;
        if (!budget.IsExhausted || (!budget.IsOverdrawn && _versions.HasFreeSpace(write)))
            return Refusal.None;
        budget.CountRefusal();
        return IsTooLarge(participant, besideBytes) ? Refusal.MemoryFull : Refusal.HistoryFull;
    }

    /// <summary>Memory comes back as the runs take what is in it, unless the transaction's own writes fill it.</summary>
    private bool IsTooLarge(Participant participant, int besideBytes = 0) =>
        (participant.WrittenBytes + besideBytes + ((long)participant.Streams.Count * BytesPerKey)) * context.ShardsOnNode
            > context.Budget.Limit / 2;

    private void VoteYes(Participant participant) =>
        SendVote(participant.Transaction, participant.Recorder, participant.Coordinator, Verdict.Accepted, participant.ReadEpoch);

    private void SendVote(Timestamp transaction, ushort recorder, ushort coordinator, Verdict verdict, long readEpoch = 0)
    {
        var vote = new Vote(shard.Id, coordinator, verdict.Refusal, Math.Max(readEpoch, shard.Cuts.Last));
        verdict.Detail.CopyTo(context.Outbox.ToShard(MessageKind.Vote, recorder, transaction, vote, verdict.Detail.Length));
    }
}
