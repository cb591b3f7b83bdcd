namespace K2Fast.Client;

/// <summary>Takes a lock by queueing for it. The first entry of the queue holds the lock.</summary>
/// <remarks>
/// Each contender takes a ticket and puts an entry under it, in one transaction, so nobody can get in ahead of an entry that
/// exists. An entry has a lease, and once it is gone it never comes back. So at each timestamp a lock has at most one holder, and
/// holders follow each other in the order of their tickets, which are therefore the fencing tokens.
/// </remarks>
internal sealed class LockQueue
{
    private static readonly TimeSpan ShortestLease = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan LongestLease = TimeSpan.FromDays(1);

    private readonly K2Client _client;
    private readonly ClientHost _host;
    private readonly LockKeys _keys;
    private readonly TimeSpan _lease;

    public LockQueue(K2Client client, ClientHost host, Bytes name, TimeSpan lease)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(lease, ShortestLease);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(lease, LongestLease);
        (_client, _host, _keys, _lease) = (client, host, new LockKeys(name.Span), lease);
    }

    /// <summary>A waiter that may have lost its entry goes to the back of the queue.</summary>
    public async Task<K2Lock> AcquireAsync(CancellationToken cancellation)
    {
        while (true)
        {
            K2Lock? contender = null;
            try
            {
                contender = await JoinAsync(onlyIfEmpty: false, cancellation).ConfigureAwait(false);
                if (await WaitForTurnAsync(contender!.Lease, cancellation).ConfigureAwait(false))
                {
                    (var holder, contender) = (contender, null);
                    return holder;
                }
            }
            catch (K2Exception failure) when (failure.IsTransient || failure.Code == ErrorCode.OutcomeUnknown)
            {
                // If an entry was put after all, nobody renews it, and it is passed over like that of a waiter that has died.
            }
            finally
            {
                if (contender is not null)
                    await contender.DisposeAsync().ConfigureAwait(false);
            }
        }
    }

    public Task<K2Lock?> TryAcquireAsync(CancellationToken cancellation) => JoinAsync(onlyIfEmpty: true, cancellation);

    private async Task<K2Lock?> JoinAsync(bool onlyIfEmpty, CancellationToken cancellation)
    {
        long sentAt = 0;
        if (await _client.RunAsync(TakeTicketAsync, cancellation).ConfigureAwait(false) is not { } taken)
            return null;
        return new K2Lock(_keys, taken, new Lease(_client, _host, _keys.EntryOf(taken), _lease, sentAt));

        async Task<long?> TakeTicketAsync(Transaction transaction)
        {
            sentAt = _host.Now;
            var text = await transaction.GetForUpdateAsync(_keys.LastTicket, cancellation).ConfigureAwait(false);
            if (onlyIfEmpty && await transaction.CountAsync(_keys.Queue, cancellation).ConfigureAwait(false) > 0)
                return null;
            if (onlyIfEmpty)
                await transaction.GetAsync(_keys.Fence, cancellation).ConfigureAwait(false);

            // A ticket is never below the time, so the last one can be forgotten once the time has passed it. A lock that
            // nobody uses thus leaves nothing behind.
            var ticket = Math.Max(Sums.Add(_keys.LastTicket.Span, text, new Addend(1)), transaction.Timestamp.Nanoseconds);
            var digits = Counter.Format(ticket, stackalloc byte[Counter.LongestText]).ToArray();
            transaction.PutUntil(_keys.LastTicket, digits, ticket + Duration.Second);
            transaction.Put(_keys.EntryOf(ticket), default, _lease);
            return ticket;
        }
    }

    /// <summary>Returns true once the entry is the first, or false if it may have expired.</summary>
    private async Task<bool> WaitForTurnAsync(Lease entry, CancellationToken cancellation)
    {
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellation, entry.Ended);
        while (true)
        {
            try
            {
                // One snapshot shows both that the entry still stands, and who is just ahead of it.
                var (nearest, at) = await _client.ReadAsync(LookAsync, either.Token).ConfigureAwait(false);
                if (nearest is not [var own, ..] || own != entry.Key)
                    return false;
                if (nearest is not [_, var ahead])
                    return entry.IsRunning;
                await _client.WaitForChangeAsync(KeyRange.Only(ahead), at, either.Token).ConfigureAwait(false);
            }
            catch (K2Exception failure) when (failure.IsTransient)
            {
                // The place in the queue is kept for as long as its lease lasts.
            }
            catch (OperationCanceledException)
            {
                cancellation.ThrowIfCancellationRequested();
                return false;
            }
        }

        async Task<(List<Bytes> Nearest, Timestamp At)> LookAsync(ReadTransaction snapshot)
        {
            // ToListAsync would resume in the caller's synchronization context.
            var nearest = new List<Bytes>();
            var keys = snapshot.ScanKeysAsync(_keys.QueueUpTo(entry.Key), limit: 2, reverse: true, either.Token);
            await foreach (var key in keys.ConfigureAwait(false))
                nearest.Add(key);
            if (nearest is [var first] && first == entry.Key)
                await snapshot.GetAsync(_keys.Fence, either.Token).ConfigureAwait(false);
            return (nearest, snapshot.Timestamp);
        }
    }
}
