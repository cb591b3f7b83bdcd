using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Merges the shards' results of one step into its reply.</summary>
internal sealed class StepReply(EngineSettings settings)
{
    private readonly byte[] _bound = new byte[Limits.BoundBytes];

    public void Build(Transaction transaction)
    {
        foreach (ref var errand in transaction.Plan.AsSpan())
        {
            if (errand.Kind == OperationKind.Get)
                AppendValue(transaction, transaction.TakeResult(ref transaction.LegTo(errand.Shard)));
            else if (errand.Kind == OperationKind.Scan)
                MergePages(transaction, Scan.Of(transaction.OperationAt(errand.Offset)));
            else if (errand.Kind == OperationKind.DeleteRange)
                CountDeletions(transaction, errand);
        }
    }

    /// <summary>A shard that had nothing to delete need not take part in the commit.</summary>
    private static void CountDeletions(Transaction transaction, in Errand deletion)
    {
        foreach (ref var leg in transaction.Legs.AsSpan())
        {
            if (!deletion.IsFor(leg.Shard))
                continue;
            var keyBytes = MemoryMarshal.Read<long>(transaction.TakeResult(ref leg).Operand);
            leg.Sequence += RangeDeleter.Rounds;
            leg.HasWrites |= keyBytes > 0;
            transaction.WrittenBytes += keyBytes;
        }
    }

    private void AppendValue(Transaction transaction, Operation result)
    {
        if (result.Kind == OperationKind.Found && transaction.Reply.Length >= settings.PageBytes)
            Operation.Append(transaction.Reply, OperationKind.Skipped, default, default);
        else
            transaction.Reply.Append(result.Bytes);
    }

    /// <summary>The page ends where the first shard stopped, since that shard's next row could be any key beyond.</summary>
    private void MergePages(Transaction transaction, in Scan scan)
    {
        var legs = transaction.Legs.AsSpan();
        for (var rows = 1; IndexOfNext(transaction, scan.IsReverse) is var next and >= 0; rows++)
        {
            var row = transaction.TakeResult(ref legs[next]);
            transaction.Reply.Append(row.Bytes);
            if (row.Kind == OperationKind.Resume)
                return;

            if (rows == scan.Limit || transaction.Reply.Length >= settings.PageBytes)
            {
                var bound = scan.IsReverse ? row.Key : Keys.Successor(row.Key, _bound);
                Operation.Append(transaction.Reply, OperationKind.Resume, bound, default);
                return;
            }
        }
    }

    /// <summary>The leg whose next result comes first in the scan's order, or -1 if all are used up.</summary>
    private static int IndexOfNext(Transaction transaction, bool isReverse)
    {
        var legs = transaction.Legs.AsSpan();
        var best = -1;
        ReadOnlySpan<byte> bestKey = default;
        for (var i = 0; i < legs.Length; i++)
        {
            if (legs[i].ResultStart == legs[i].ResultEnd)
                continue;

            // A row at the very key where another shard resumes belongs to the next page.
            var head = Operation.Read(transaction.Results.Span[legs[i].ResultStart..]);
            var order = best < 0 ? -1 : isReverse ? bestKey.SequenceCompareTo(head.Key) : head.Key.SequenceCompareTo(bestKey);
            if (order < 0 || (order == 0 && head.Kind == OperationKind.Resume))
            {
                best = i;
                bestKey = head.Key;
            }
        }

        return best;
    }
}
