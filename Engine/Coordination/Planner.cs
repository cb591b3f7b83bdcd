using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Checks the operations of a request, and turns them into errands for shards. Nothing after it distrusts them.
/// </summary>
internal sealed class Planner(Layout layout, EngineSettings settings)
{
    /// <summary>So few values are sure to fit in one reply.</summary>
    private const int SafeGets = (Limits.FrameBytes / Limits.ValueBytes) - 1;

    private enum StepPart
    {
        Reservations,
        Writes,
        Gets,
        Range,
    }

    public Verdict PlanStep(Transaction transaction, RequestOptions options)
    {
        transaction.WantsCommit = (options & RequestOptions.Commit) != 0;
        var reached = (options & RequestOptions.Begin) != 0 ? StepPart.Reservations : StepPart.Writes;
        var last = transaction.WantsCommit ? StepPart.Writes : StepPart.Range;
        int offset = 0, count = 0;
        foreach (var operation in new Operations(transaction.Request.Span))
        {
            var part = PartOf(operation.Kind);
            var mixesReads = reached == StepPart.Range || (reached == StepPart.Gets && part == StepPart.Range);
            if (part is null || part < reached || part > last || mixesReads)
                return Refusal.Malformed;
            if (Check(operation, ++count) is var refusal and not Refusal.None)
                return new Verdict(refusal, operation.Key);

            // The range that a retry's keys span may take in others' keys too. It then goes without.
            if (transaction.Session.Grant.Allows(operation))
                PlanStepOperation(transaction, operation, offset);
            else if (operation.Kind != OperationKind.ReserveRange)
                return new Verdict(Refusal.Denied, operation.Key);
            reached = part.Value;
            offset += operation.Bytes.Length;
        }

        return offset == transaction.Request.Length ? CheckTotals(transaction) : Refusal.Malformed;
    }

    /// <summary>
    /// Writes that depend on nothing go out with the reads and the commit, in one round. Otherwise the first round reads all that
    /// either branch needs, and claims all that either may write, so that the second cannot conflict.
    /// </summary>
    public Verdict PlanBatch(Transaction transaction, bool reserves)
    {
        bool isPastConditions = false, isPastElse = false, dependsOnReads = false;
        int offset = 0, count = 0, gets = 0;
        foreach (var operation in new Operations(transaction.Request.Span))
        {
            var kind = operation.Kind;
            var isCondition = kind is >= OperationKind.IfPresent and <= OperationKind.IfNotEqual;
            var isWrite = kind is OperationKind.Put or OperationKind.Delete or OperationKind.Add;
            var isInPlace = isCondition ? !isPastConditions
                : kind == OperationKind.Else ? !isPastElse
                : isWrite || kind == OperationKind.Get;
            if (!isInPlace)
                return Refusal.Malformed;
            if (Check(operation, ++count) is var refusal and not Refusal.None)
                return new Verdict(refusal, operation.Key);
            if (!transaction.Session.Grant.Allows(operation))
                return new Verdict(Refusal.Denied, operation.Key);

            if (kind != OperationKind.Else)
                PlanBatchOperation(transaction, operation, offset, isWrite, reserves);
            isPastConditions |= !isCondition;
            isPastElse |= kind == OperationKind.Else;
            dependsOnReads |= kind is not (OperationKind.Get or OperationKind.Put or OperationKind.Delete);
            gets += kind == OperationKind.Get ? 1 : 0;
            offset += operation.Bytes.Length;
        }

        if (offset != transaction.Request.Length)
            return Refusal.Malformed;

        var verdict = CheckTotals(transaction);
        transaction.IsReadOnly |= !transaction.HasWrites;
        transaction.WantsCommit = transaction.HasWrites && !dependsOnReads && gets <= SafeGets;
        if (transaction.HasWrites && !transaction.WantsCommit)
            ClaimInsteadOfWriting(transaction);
        return verdict;
    }

    /// <summary>Plans a write that a batch has chosen.</summary>
    public void PlanWrite(Transaction transaction, int offset)
    {
        var write = transaction.OperationAt(offset);
        PlanWrite(transaction, write, layout.ShardOf(write.Key), offset);
    }

    public Refusal CheckSize(Transaction transaction) =>
        Math.Max(transaction.WrittenBytes, transaction.ClaimedBytes) > settings.TransactionBytes
            ? Refusal.TransactionTooLarge
            : Refusal.None;

    private static StepPart? PartOf(OperationKind kind) => kind switch
    {
        OperationKind.Reserve or OperationKind.ReserveRange => StepPart.Reservations,
        OperationKind.Put or OperationKind.Delete => StepPart.Writes,
        OperationKind.Get or OperationKind.GetForUpdate => StepPart.Gets,
        OperationKind.Scan or OperationKind.DeleteRange => StepPart.Range,
        _ => null,
    };

    private static Refusal Check(Operation operation, int count)
    {
        int key = operation.Key.Length, operand = operation.Operand.Length;
        if (count > Limits.OperationsPerRequest)
            return Refusal.TooManyOperations;

        return operation.Kind switch
        {
            OperationKind.Else => key + operand == 0 ? Refusal.None : Refusal.Malformed,
            OperationKind.ReserveRange or OperationKind.DeleteRange => CheckBounds(key, operand),
            OperationKind.Scan => CheckScan(operation),
            _ when key == 0 => Refusal.EmptyKey,
            _ when key > Limits.KeyBytes => Refusal.KeyTooLarge,
            OperationKind.Put or OperationKind.IfEqual or OperationKind.IfNotEqual =>
                operand <= Limits.ValueBytes ? Refusal.None : Refusal.ValueTooLarge,
            OperationKind.Add => operand == sizeof(long) ? Refusal.None : Refusal.Malformed,
            _ => operand == 0 ? Refusal.None : Refusal.Malformed,
        };
    }

    private static Refusal CheckScan(Operation operation)
    {
        if (operation.Operand.Length < Scan.FixedOperandBytes)
            return Refusal.Malformed;
        var scan = Scan.Of(operation);
        var isKnownStyle = (scan.Style & ~(ScanStyle.Reverse | ScanStyle.KeysOnly)) == 0;
        return scan.Limit > 0 && isKnownStyle ? CheckBounds(scan.From.Length, scan.To.Length) : Refusal.Malformed;
    }

    private static Refusal CheckBounds(int from, int to) =>
        Math.Max(from, to) <= Limits.BoundBytes ? Refusal.None : Refusal.BoundTooLarge;

    private static void PlanByKey(Transaction transaction, OperationKind kind, Operation source, int shard, int offset) =>
        transaction.Plan.Add(new Errand(kind, Reach.Only(shard), offset, Operation.SizeOf(source.Key.Length, 0)));

    private static void PlanWrite(Transaction transaction, Operation write, int shard, int offset)
    {
        transaction.Plan.Add(new Errand(write.Kind, Reach.Only(shard), offset, write.Bytes.Length));
        transaction.WrittenBytes += write.Key.Length + write.Operand.Length;
    }

    private static void ClaimInsteadOfWriting(Transaction transaction)
    {
        transaction.WrittenBytes = 0;
        foreach (ref var errand in transaction.Plan.AsSpan())
        {
            if (errand.Kind is OperationKind.Put or OperationKind.Delete or OperationKind.Add)
            {
                var key = transaction.OperationAt(errand.Offset).Key;
                errand = errand with { Kind = OperationKind.GetForUpdate, Size = Operation.SizeOf(key.Length, 0) };
            }
        }
    }

    private void PlanStepOperation(Transaction transaction, Operation operation, int offset)
    {
        var kind = operation.Kind;
        transaction.MustReserve |= kind is OperationKind.Reserve or OperationKind.ReserveRange;
        if (kind is OperationKind.Scan or OperationKind.DeleteRange or OperationKind.ReserveRange)
        {
            var to = kind == OperationKind.Scan ? Scan.Of(operation).To : operation.Operand;
            transaction.Plan.Add(new Errand(kind, layout.ReachOf(operation.Key, to), offset, operation.Bytes.Length));
            return;
        }

        var shard = layout.ShardOf(operation.Key);
        if (kind is OperationKind.Put or OperationKind.Delete)
            PlanWrite(transaction, operation, shard, offset);
        else
            PlanByKey(transaction, kind, operation, shard, offset);
        if (kind == OperationKind.GetForUpdate)
        {
            PlanByKey(transaction, OperationKind.Get, operation, shard, offset);
            transaction.ClaimedBytes += operation.Key.Length;
        }
    }

    private void PlanBatchOperation(Transaction transaction, Operation operation, int offset, bool isWrite, bool reserves)
    {
        var shard = layout.ShardOf(operation.Key);
        if (operation.Kind is not (OperationKind.Put or OperationKind.Delete))
            PlanByKey(transaction, OperationKind.Get, operation, shard, offset);
        if (!isWrite || transaction.Has(RequestOptions.Replay))
            return;

        PlanWrite(transaction, operation, shard, offset);
        if (reserves)
        {
            PlanByKey(transaction, OperationKind.Reserve, operation, shard, offset);
            transaction.MustReserve = true;
        }
    }

    private Refusal CheckTotals(Transaction transaction)
    {
        // A key that is claimed and read travels twice, and an add's number grows as text. The messages must still fit in frames.
        int messageBytes = 0, rangeBytes = 0;
        var holdsAnything = false;
        foreach (var errand in transaction.Plan.AsSpan())
        {
            messageBytes += errand.IsReservation ? 0 : errand.Size + (errand.Kind == OperationKind.Add ? Counter.LongestText : 0);
            rangeBytes += errand.Kind == OperationKind.ReserveRange ? errand.Size : 0;
            holdsAnything |= errand.Kind is not (OperationKind.Get or OperationKind.Scan);
        }

        transaction.HasRecorder |= holdsAnything;
        if (holdsAnything && transaction.IsReadOnly)
            return Refusal.ReadOnly;
        if (transaction.HasRecorder && transaction.Header.Recorder >= layout.ShardCount)
            return Refusal.WrongRecorder;
        if (messageBytes > Limits.FrameBytes)
            return Refusal.RequestTooLarge;
        if (rangeBytes > Limits.ReservedRangeBytes)
            return Refusal.RangesTooLarge;
        return CheckSize(transaction);
    }
}
