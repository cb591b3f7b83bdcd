using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Sends a transaction's rounds: one message to each shard that the plan involves, and again until it is answered.
/// </summary>
internal sealed class Dispatcher(CoreContext context)
{
    private readonly Outbox _outbox = context.Outbox;

    public void Reserve(Transaction transaction)
    {
        transaction.Enter(Stage.Reserving);
        transaction.Reservation = transaction.Id;
        Apportion(transaction);
        foreach (ref var leg in transaction.Legs.AsSpan())
        {
            leg.IsReserved = true;
            Await(transaction, ref leg);
        }

        Send(transaction);
    }

    /// <summary>
    /// Every reservation is converted in the first round, so that none of the transaction's reads can wait behind one.
    /// </summary>
    public void Execute(Transaction transaction)
    {
        transaction.Enter(Stage.Executing);
        Apportion(transaction);
        foreach (ref var leg in transaction.Legs.AsSpan())
        {
            leg.IsHolding |= leg.IsReserved;
            if (leg.IsReserved || leg.ClaimBytes + leg.WriteBytes + leg.ReadBytes > 0)
                Await(transaction, ref leg);
        }

        Send(transaction);
    }

    /// <summary>
    /// The commit travels with the last writes, and participants vote straight to the recorder: one trip, however far.
    /// </summary>
    public void Commit(Transaction transaction)
    {
        transaction.Enter(Stage.Committing);
        transaction.AwaitsDecision = true;
        transaction.LegTo(transaction.Header.Recorder);
        Apportion(transaction);
        foreach (ref var leg in transaction.Legs.AsSpan())
        {
            if (RoleOf(transaction, leg) == CommitRole.None)
                Release(transaction, ref leg);
            else
                leg.IsHolding = true;
            if (leg.ReadBytes > 0)
                Await(transaction, ref leg);
        }

        Send(transaction);
    }

    public void Settle(Transaction transaction)
    {
        transaction.Enter(Stage.Settling);
        Await(transaction, ref transaction.LegTo(transaction.Header.Recorder));
        Send(transaction);
    }

    /// <summary>Sends all of this round that is still unanswered.</summary>
    public void Send(Transaction transaction)
    {
        transaction.SentAt = context.Uptime;
        var replyTo = new ReturnAddress(context.Core, transaction.Round);
        foreach (ref var leg in transaction.Legs.AsSpan())
        {
            var role = RoleOf(transaction, leg);
            if (!leg.AwaitsResult && role == CommitRole.None)
                continue;

            if (transaction.Stage == Stage.Reserving)
                SendReserve(transaction, leg, replyTo);
            else if (transaction.Stage == Stage.Settling)
                _outbox.ToShard(MessageKind.Settle, leg.Shard, transaction.Id, new Settle(replyTo, transaction.Header.Name));
            else
                SendExecute(transaction, leg, replyTo, role);
        }
    }

    /// <summary>Gives up all that it holds. If a message is lost, the shard finds out by pushing the recorder.</summary>
    public void Release(Transaction transaction)
    {
        foreach (ref var leg in transaction.Legs.AsSpan())
            Release(transaction, ref leg);
    }

    private static void Await(Transaction transaction, ref Leg leg)
    {
        leg.AwaitsResult = true;
        transaction.AwaitedResults++;
    }

    private static CommitRole RoleOf(Transaction transaction, in Leg leg) =>
        !transaction.AwaitsDecision ? CommitRole.None
        : leg.Shard == transaction.Header.Recorder ? CommitRole.Recorder
        : leg.HasWrites ? CommitRole.Participant
        : CommitRole.None;

    private static void Assign(ref Leg leg, in Errand errand)
    {
        switch (errand.Kind)
        {
            case OperationKind.Get or OperationKind.Scan:
                leg.ReadBytes += errand.Size;
                break;
            case OperationKind.DeleteRange:
                leg.ReadBytes += errand.Size;
                leg.IsHolding = true;
                break;
            case OperationKind.Put or OperationKind.Delete:
                leg.Sequence += leg.WriteBytes == 0 ? 1u : 0;
                leg.WriteBytes += errand.Size;
                leg.IsHolding = leg.HasWrites = true;
                break;
            default:
                leg.ClaimBytes += errand.Size;
                leg.IsHolding |= !errand.IsReservation;
                break;
        }
    }

    private static Span<byte> Write(Span<byte> space, Transaction transaction, in Errand errand)
    {
        var source = transaction.OperationAt(errand.Offset);
        if (source.Kind != errand.Kind)
            return Operation.Write(space, errand.Kind, source.Key, default);
        source.Bytes.CopyTo(space);
        return space[errand.Size..];
    }

    /// <summary>Shares this round's errands out among the legs.</summary>
    private static void Apportion(Transaction transaction)
    {
        transaction.Results.Clear();
        foreach (ref var leg in transaction.Legs.AsSpan())
            leg.BeginRound();

        foreach (ref var errand in transaction.Plan.AsSpan())
        {
            if (errand.IsReservation != (transaction.Stage == Stage.Reserving))
                continue;
            for (var shard = 0; shard < errand.Reach.RestEnd; shard++)
                Assign(ref transaction.LegTo(shard), errand);
            for (var shard = errand.Reach.First; shard < errand.Reach.End; shard++)
                Assign(ref transaction.LegTo(shard), errand);
        }
    }

    private void SendReserve(Transaction transaction, in Leg leg, ReturnAddress replyTo)
    {
        var space = _outbox.ToShard(MessageKind.Reserve, leg.Shard, transaction.Id, new Reserve(replyTo), leg.ClaimBytes);
        foreach (ref var errand in transaction.Plan.AsSpan())
        {
            if (errand.IsReservation && errand.IsFor(leg.Shard))
                space = Write(space, transaction, errand);
        }
    }

    private void SendExecute(Transaction transaction, in Leg leg, ReturnAddress replyTo, CommitRole role)
    {
        // A batch cannot ask again for values that were skipped, so each shard may fill its whole reply.
        var resultBytes = transaction.IsBatch
            ? Limits.FrameBytes - Limits.ValueBytes
            : 1 + (context.Settings.PageBytes / transaction.Legs.Count);
        var seesOwnWrites = transaction.IsInteractive && !transaction.IsReadOnly;
        var below = transaction.ReadsBelow;
        var view = transaction.Has(RequestOptions.Replica) ? Epochs.ViewOf(below, context.Layout.Epoch) : 0;
        var header = new ExecuteHeader
        {
            Read = new ReadRequest(
                replyTo, leg.Sequence, below, seesOwnWrites, resultBytes, view, transaction.Has(RequestOptions.Salvage)),
            Recorder = transaction.Header.Recorder,
            Role = role,
            Reservation = leg.IsReserved ? transaction.Reservation : default,
            ClaimBytes = leg.ClaimBytes,
            WriteBytes = leg.WriteBytes,
        };

        var commitBytes = 0;
        if (role == CommitRole.Recorder)
        {
            foreach (ref var other in transaction.Legs.AsSpan())
                header.Participants += RoleOf(transaction, other) == CommitRole.Participant ? (ushort)1 : (ushort)0;
            commitBytes = Unsafe.SizeOf<CommitName>() + sizeof(long) + (header.Participants * sizeof(ushort));
        }

        var tailBytes = commitBytes + leg.ClaimBytes + leg.WriteBytes + leg.ReadBytes;
        var envelope = new Envelope(view == 0 ? MessageKind.Execute : MessageKind.ViewRead, leg.Shard, transaction.Id);
        var holder = transaction.Has(RequestOptions.Replica | RequestOptions.AsOf)
            ? context.Map.NearestHolderOf(leg.Shard, context.Region)
            : context.Map.OwnerOf(leg.Shard);
        var space = _outbox.ToCore(holder, envelope, header, tailBytes);
        if (role == CommitRole.Recorder)
            WriteCommit(space, transaction);
        WriteErrands(space[commitBytes..], transaction, leg);
    }

    private static void WriteCommit(Span<byte> space, Transaction transaction)
    {
        space = Frame.Put(Frame.Put(space, transaction.Header.Name), transaction.Epoch);
        foreach (ref var leg in transaction.Legs.AsSpan())
        {
            if (RoleOf(transaction, leg) == CommitRole.Participant)
                space = Frame.Put(space, leg.Shard);
        }
    }

    private static void WriteErrands(Span<byte> space, Transaction transaction, in Leg leg)
    {
        var claims = space;
        var writes = space[leg.ClaimBytes..];
        var reads = writes[leg.WriteBytes..];
        foreach (ref var errand in transaction.Plan.AsSpan())
        {
            if (!errand.IsFor(leg.Shard))
                continue;
            if (errand.Kind is OperationKind.Get or OperationKind.Scan or OperationKind.DeleteRange)
                reads = Write(reads, transaction, errand);
            else if (errand.Kind is OperationKind.GetForUpdate)
                claims = Write(claims, transaction, errand);
            else if (!errand.IsReservation && leg.WriteBytes > 0)
                writes = Write(writes, transaction, errand);
        }
    }

    private void Release(Transaction transaction, ref Leg leg)
    {
        if (leg.IsReserved)
            _outbox.Finalize(leg.Shard, transaction.Reservation, Outcome.Aborted, transaction.Header.Recorder);
        if (leg.IsHolding)
            _outbox.Finalize(leg.Shard, transaction.Id, Outcome.Aborted, transaction.Header.Recorder);
        leg.IsReserved = leg.IsHolding = false;
    }
}
