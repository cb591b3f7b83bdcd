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
    /// As a transaction of its own, which the client retries. Returns false if it asks for a key that is absent.
    /// </summary>
    public static async Task<bool> RunAloneAsync(
        Statement statement, K2Client db, IReplyWriter replies, CancellationToken cancellation)
    {
        var snapshot = await statement.Snapshot.GetValueOrDefault().ResolveAsync(db, cancellation);
        switch (statement)
        {
            case Statement.Get get:
                var found = await db.ExecuteAsync(new Batch().Get(get.Key), snapshot, cancellation);
                Show(found[0], found.Timestamp, replies);
                return found[0] is not null;
            case Statement.GetTimeToLive ttl:
                var read = await db.ExecuteAsync(new Batch().GetWithExpiry(ttl.Key), snapshot, cancellation);
                replies.TimeToLive(read[0] is not null, Expiries.TimeLeft(read.ExpiryTimeAt(0), read.Timestamp), read.Timestamp);
                return read[0] is not null;
            case Statement.Expire expire:
                var expired = await db.ExecuteAsync(new Batch().Expire(expire.Key, expire.TimeToLive), cancellation);
                replies.Found(expired[0] is not null, expired.Timestamp);
                return expired[0] is not null;
            case Statement.Add add:
                var sum = await db.ExecuteAsync(new Batch().Add(add.Key, add.Amount, add.Min, add.Max), cancellation);
                Show(sum[0], sum.Timestamp, replies);
                break;
            case Statement.Increment increment:
                replies.Done(await db.IncrementAsync(increment.Key, increment.Amount, cancellation));
                break;
            case Statement.Put { TimeToLive: { } timeToLive } put:
                replies.Done(await db.PutAsync(put.Key, put.Value, timeToLive, cancellation));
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
                await ScanAloneAsync(scan, snapshot, db, replies, cancellation);
                break;
            case Statement.Count count:
                var (keys, at) = await db.CountWithTimestampAsync(new KeyRange(count.From, count.To), snapshot, cancellation);
                replies.Count(keys, at);
                break;
            case Statement.Wait wait:
                await (wait.After is { } after
                    ? db.WaitForChangeAsync(wait.Range, await after.ResolveAsync(db, cancellation), cancellation)
                    : db.WaitForChangeAsync(wait.Range, cancellation));
                replies.Done(at: null);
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
            case (Statement.Wait, _):
                throw new UsageException(
                    $"a transaction sees no later change, so end it first, and then wait with --after {transaction.Timestamp}");
            case (Statement.GetTimeToLive ttl, _):
                var (isFound, left) = await transaction.GetTimeToLiveAsync(ttl.Key, cancellation);
                replies.TimeToLive(isFound, left, at: null);
                break;
            case (Statement.Get { ForUpdate: false } get, _):
                Show(await transaction.GetAsync(get.Key, cancellation), at: null, replies);
                break;
            case (Statement.Scan scan, _):
                await ScanInsideAsync(scan, transaction, replies, cancellation);
                break;
            case (Statement.Count count, _):
                replies.Count(await transaction.CountAsync(new KeyRange(count.From, count.To), cancellation), at: null);
                break;
            case (Statement.Get get, Transaction writer):
                Show(await writer.GetForUpdateAsync(get.Key, cancellation), at: null, replies);
                break;
            case (Statement.Add add, Transaction writer):
                var sum = await writer.AddAsync(add.Key, add.Amount, add.Min, add.Max, cancellation);
                await writer.FlushAsync(cancellation);
                replies.Value(Counter.Format(sum, new byte[Counter.LongestText]), at: null);
                break;
            case (Statement.Expire expire, Transaction writer):
                var wasFound = await writer.ExpireAsync(expire.Key, expire.TimeToLive, cancellation);
                await writer.FlushAsync(cancellation);
                replies.Found(wasFound, at: null);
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
            case Statement.Put { TimeToLive: { } timeToLive } put:
                transaction.Put(put.Key, put.Value, timeToLive);
                break;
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

    /// <summary>Rows are shown as they arrive.</summary>
    private static async Task ScanAloneAsync(
        Statement.Scan scan, ReadOptions options, K2Client db, IReplyWriter replies, CancellationToken cancellation)
    {
        Timestamp snapshot = default;
        var range = new KeyRange(scan.From, scan.To);
        if (scan.KeysOnly)
        {
            await foreach (var key in db.ScanKeysAsync(range, options, scan.Limit, scan.Reverse, OnBegun, cancellation))
                replies.Key(key.Span);
            replies.EndKeys(snapshot);
        }
        else
        {
            await foreach (var (key, value) in db.ScanAsync(range, options, scan.Limit, scan.Reverse, OnBegun, cancellation))
                replies.Row(key.Span, value.Span);
            replies.EndRows(snapshot);
        }

        void OnBegun(Timestamp at) => snapshot = at;
    }

    private static async Task ScanInsideAsync(
        Statement.Scan scan, ReadTransaction transaction, IReplyWriter replies, CancellationToken cancellation)
    {
        var range = new KeyRange(scan.From, scan.To);
        if (scan.KeysOnly)
        {
            await foreach (var key in transaction.ScanKeysAsync(range, scan.Limit, scan.Reverse, cancellation))
                replies.Key(key.Span);
            replies.EndKeys(at: null);
        }
        else
        {
            await foreach (var (key, value) in transaction.ScanAsync(range, scan.Limit, scan.Reverse, cancellation))
                replies.Row(key.Span, value.Span);
            replies.EndRows(at: null);
        }
    }

    private static void Show(Bytes? value, Timestamp? at, IReplyWriter replies)
    {
        if (value is { } present)
            replies.Value(present.Span, at);
        else
            replies.Absent(at);
    }
}
