using System.Diagnostics;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Cli.Shell;

/// <summary>
/// Carries out the statements that read and write, and answers them. A failure is thrown, for the caller to answer.
/// </summary>
internal static class DataStatements
{
    /// <summary>
    /// As a transaction of its own, which the client retries. Returns false for a <c>get</c> that finds nothing.
    /// </summary>
    public static async Task<bool> RunAloneAsync(
        Statement statement, K2Client db, IReplyWriter replies, CancellationToken cancellation)
    {
        switch (statement)
        {
            case Statement.Get get:
                var found = await db.ExecuteAsync(new Batch().Get(get.Key), get.Snapshot ?? default, cancellation);
                Show(found[0], found.Timestamp, replies);
                return found[0] is not null;
            case Statement.Add add:
                var sum = await db.ExecuteAsync(new Batch().Add(add.Key, add.Amount, add.Min, add.Max), cancellation);
                Show(sum[0], sum.Timestamp, replies);
                break;
            case Statement.Increment increment:
                replies.Done(await db.IncrementAsync(increment.Key, increment.Amount, cancellation));
                break;
            case Statement.Put put:
                replies.Done(await db.PutAsync(put.Key, put.Value, cancellation));
                break;
            case Statement.Delete delete:
                replies.Done(await db.DeleteAsync(delete.Key, cancellation));
                break;
            case Statement.DeleteRange range:
                replies.Done(await db.DeleteRangeAsync(new KeyRange(range.From, range.To), cancellation));
                break;
            case Statement.Scan scan:
                replies.EndRows(await ScanAloneAsync(scan, db, replies, cancellation));
                break;
            default:
                throw new UnreachableException();
        }

        return true;
    }

    /// <summary>Within an open transaction. A write is sent at once, so that its answer says that it has taken effect.</summary>
    public static async Task RunInsideAsync(
        Statement statement, ReadTransaction transaction, IReplyWriter replies, CancellationToken cancellation)
    {
        switch (statement, transaction)
        {
            case ({ Snapshot: not null }, _):
                throw new UsageException("a transaction has one snapshot, so --as-of and --replica go on its begin");
            case (Statement.Get { ForUpdate: false } get, _):
                Show(await transaction.GetAsync(get.Key, cancellation), at: null, replies);
                break;
            case (Statement.Scan scan, _):
                var range = new KeyRange(scan.From, scan.To);
                await foreach (var (key, value) in transaction.ScanAsync(range, scan.Limit, scan.Reverse, cancellation))
                    replies.Row(key.Span, value.Span);
                replies.EndRows(at: null);
                break;
            case (Statement.Get get, Transaction writer):
                Show(await writer.GetForUpdateAsync(get.Key, cancellation), at: null, replies);
                break;
            case (Statement.Add add, Transaction writer):
                var sum = await writer.AddAsync(add.Key, add.Amount, add.Min, add.Max, cancellation);
                await writer.FlushAsync(cancellation);
                replies.Value(Counter.Format(sum, new byte[Counter.LongestText]), at: null);
                break;
            case (_, Transaction writer):
                Buffer(statement, writer);
                await writer.FlushAsync(cancellation);
                replies.Done(at: null);
                break;
            default:
                throw new UsageException("the transaction is read-only");
        }
    }

    private static void Buffer(Statement write, Transaction transaction)
    {
        switch (write)
        {
            case Statement.Put put:
                transaction.Put(put.Key, put.Value);
                break;
            case Statement.Increment increment:
                transaction.Increment(increment.Key, increment.Amount);
                break;
            case Statement.Delete delete:
                transaction.Delete(delete.Key);
                break;
            case Statement.DeleteRange range:
                transaction.DeleteRange(new KeyRange(range.From, range.To));
                break;
            default:
                throw new UnreachableException();
        }
    }

    /// <summary>Rows are shown as they arrive. Returns the snapshot's timestamp.</summary>
    private static async Task<Timestamp> ScanAloneAsync(
        Statement.Scan scan, K2Client db, IReplyWriter replies, CancellationToken cancellation)
    {
        Timestamp snapshot = default;
        var range = new KeyRange(scan.From, scan.To);
        var rows = db.ScanAsync(range, scan.Snapshot ?? default, scan.Limit, scan.Reverse, at => snapshot = at, cancellation);
        await foreach (var (key, value) in rows)
            replies.Row(key.Span, value.Span);
        return snapshot;
    }

    private static void Show(Bytes? value, Timestamp? at, IReplyWriter replies)
    {
        if (value is { } present)
            replies.Value(present.Span, at);
        else
            replies.Absent(at);
    }
}
