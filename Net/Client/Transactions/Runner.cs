using RowEnumerator = System.Collections.Generic.IAsyncEnumerator<
    System.Collections.Generic.KeyValuePair<K2Fast.Client.Bytes, K2Fast.Client.Bytes>>;

namespace K2Fast.Client;

/// <summary>Begins transactions, and runs a caller's code in one until it commits.</summary>
internal sealed class Runner(Router router)
{
    public async Task<(TResult Result, Timestamp Timestamp)> RunAsync<TResult>(
        Func<Transaction, Task<TResult>> body, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var retry = new Retry(router.Host, cancellation);
        Reservations? reservations = null;
        while (true)
        {
            var conversation = new Conversation(router, RequestOptions.None, default, retry);
            var transaction = new Transaction(conversation, isRetried: true);
            reservations?.WriteTo(conversation.Step);
            K2Exception cause;
            try
            {
                var result = await body(transaction).ConfigureAwait(false);
                return (result, await transaction.CommitAsync(cancellation).ConfigureAwait(false));
            }
            catch (Exception) when (conversation.Failure is K2Exception { IsTransient: true } failure)
            {
                // The transaction's own failure decides, whatever the body made of it.
                cause = failure;
            }
            finally
            {
                conversation.End(null);
            }

            if (cause.Code == ErrorCode.Conflict)
                transaction.Teach(reservations ??= new Reservations());
            await retry.PauseAsync(cause).ConfigureAwait(false);
        }
    }

    public async Task<TResult> ReadAsync<TResult>(Func<ReadTransaction, Task<TResult>> body, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var retry = new Retry(router.Host, cancellation);
        while (true)
        {
            var conversation = new Conversation(router, RequestOptions.ReadOnly, default, retry);
            K2Exception cause;
            try
            {
                var result = await body(new ReadTransaction(conversation)).ConfigureAwait(false);
                if (conversation.Failure is not null)
                    conversation.ThrowIfEnded();
                return result;
            }
            catch (Exception) when (conversation.Failure is K2Exception { IsTransient: true } failure)
            {
                cause = failure;
            }
            finally
            {
                conversation.End(null);
            }

            await retry.PauseAsync(cause).ConfigureAwait(false);
        }
    }

    public ValueTask<Transaction> BeginAsync(CancellationToken cancellation) =>
        BeginAsync(RequestOptions.None, default, static begun => new Transaction(begun, isRetried: false), cancellation);

    public ValueTask<ReadTransaction> BeginReadAsync(ReadOptions options, CancellationToken cancellation) =>
        BeginAsync(RequestOptions.ReadOnly | options.Wire, options.At, static begun => new ReadTransaction(begun), cancellation);

    /// <summary>Starts a scan of its own snapshot, and moves to its first row. Up to there, it can be retried unseen.</summary>
    public async ValueTask<(ReadTransaction Snapshot, RowEnumerator Rows, bool HasRow)> StartScanAsync(
        KeyRange range, int? limit, bool reverse, CancellationToken cancellation)
    {
        var retry = new Retry(router.Host, cancellation);
        while (true)
        {
            var conversation = new Conversation(router, RequestOptions.ReadOnly, default, retry);
            var snapshot = new ReadTransaction(conversation);
            var rows = snapshot.ScanAsync(range, limit, reverse, cancellation).GetAsyncEnumerator(cancellation);
            try
            {
                var hasRow = await rows.MoveNextAsync().ConfigureAwait(false);
                conversation.Detach();
                return (snapshot, rows, hasRow);
            }
            catch (K2Exception failure) when (failure.IsTransient)
            {
                await retry.PauseAsync(failure).ConfigureAwait(false);
            }
        }
    }

    private async ValueTask<T> BeginAsync<T>(
        RequestOptions options, Timestamp at, Func<Conversation, T> create, CancellationToken cancellation)
        where T : ReadTransaction
    {
        var retry = new Retry(router.Host, cancellation);
        var isAsOf = (options & RequestOptions.AsOf) != 0;
        while (true)
        {
            var conversation = new Conversation(router, options, at, retry);
            var transaction = create(conversation);
            try
            {
                await transaction.SyncAsync(cancellation).ConfigureAwait(false);
                conversation.Detach();
                return transaction;
            }
            catch (K2Exception failure) when (failure.IsTransient && !(isAsOf && failure.Code == ErrorCode.Expired))
            {
                await retry.PauseAsync(failure).ConfigureAwait(false);
            }
        }
    }
}
