namespace K2Fast.Client;

/// <summary>Begins transactions, and runs a caller's code in one until it commits.</summary>
/// <remarks>
/// Each attempt is a <see cref="TransactionSession"/>: a series of steps on one connection. Writes are buffered, and travel with
/// the next read or the commit. If an attempt fails in a way that committed nothing, the caller's code is run again. After a
/// conflict, the next attempt first reserves the keys that earlier ones wrote (<see cref="Reservations"/>), so that a transaction
/// on a hot key cannot lose for ever.
/// <para>
/// Code that is run here may see commits that are not durable yet (<see cref="ProvisionalReads"/>). That is safe only because it
/// can be run again if they are lost, so a transaction that the caller commits never sees them.
/// </para>
/// </remarks>
internal sealed class Runner(Router router)
{
    public Task<(TResult Result, Timestamp Timestamp)> RunAsync<TResult>(
        Func<Transaction, Task<TResult>> body, CancellationToken cancellation) =>
        router.Host.HeardTelemetry is { } telemetry
            ? telemetry.ObserveAsync("transaction", (self: this, body, cancellation), static s =>
                new ValueTask<(TResult, Timestamp)>(s.self.RetryRunAsync(s.body, s.cancellation))).AsTask()
            : RetryRunAsync(body, cancellation);

    public Task<TResult> ReadAsync<TResult>(
        ReadOptions options, Func<ReadTransaction, Task<TResult>> body, CancellationToken cancellation) =>
        router.Host.HeardTelemetry is { } telemetry
            ? telemetry.ObserveAsync("read", (self: this, options, body, cancellation), static s =>
                new ValueTask<TResult>(s.self.RetryReadAsync(s.options, s.body, s.cancellation))).AsTask()
            : RetryReadAsync(options, body, cancellation);

    public ValueTask<Transaction> BeginAsync(CancellationToken cancellation) =>
        BeginAsync(null, static begun => new Transaction(begun, isRetried: false), cancellation);

    public ValueTask<ReadTransaction> BeginReadAsync(ReadOptions options, CancellationToken cancellation) =>
        BeginAsync(options, static begun => new ReadTransaction(begun), cancellation);

    /// <summary>
    /// Begins and ends one transaction, and returns its timestamp. There is no retry, so that a failure says what is wrong.
    /// </summary>
    public async Task<Timestamp> ProbeAsync(long timeout, CancellationToken cancellation)
    {
        var host = router.Host;
        var start = host.Now;
        var once = new Retry(host, start, start + Math.Min(timeout, host.Deadline), default, cancellation);
        var session = new TransactionSession(router, ReadOptions.Latest, once);
        try
        {
            await session.SendStepAsync(cancellation).ConfigureAwait(false);
            return session.Timestamp;
        }
        finally
        {
            session.End(null);
        }
    }

    /// <summary>Why an attempt that threw must be run again, or null if what it threw may reach the caller.</summary>
    private static K2Exception? CauseToRetry(TransactionSession session, Exception thrown) => session.Failure switch
    {
        // The transaction's own failure decides, whatever the body made of it.
        K2Exception { IsTransient: true } failure => failure,
        _ when session.Provisional.AreConfirmed => null,

        // It may have committed, so it cannot run again. Nor can the body's own exception leave, since its reads may be lost.
        K2Exception { Code: ErrorCode.OutcomeUnknown } unknown => thrown == unknown ? null : throw unknown,

        // A cancellation says only that nothing was committed.
        OperationCanceledException when thrown is OperationCanceledException => null,
        _ => session.Provisional.Loss,
    };

    private async Task<(TResult Result, Timestamp Timestamp)> RetryRunAsync<TResult>(
        Func<Transaction, Task<TResult>> body, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var retry = new Retry(router.Host, default, cancellation);
        Reservations? reservations = null;
        while (true)
        {
            var session = new TransactionSession(router, reads: null, retry) { MayReadProvisionally = true };
            var transaction = new Transaction(session, isRetried: true);
            reservations?.WriteTo(session.Step);
            K2Exception cause;
            try
            {
                var result = await body(transaction).ConfigureAwait(false);
                return (result, await transaction.CommitAsync(cancellation).ConfigureAwait(false));
            }
            catch (Exception thrown)
            {
                await session.EndAndConfirmAsync().ConfigureAwait(false);
                if (CauseToRetry(session, thrown) is not { } failure)
                    throw;
                cause = failure;
            }

            if (cause.Code == ErrorCode.Conflict)
                transaction.Teach(reservations ??= new Reservations());
            await retry.PauseAsync(cause).ConfigureAwait(false);
        }
    }

    private async Task<TResult> RetryReadAsync<TResult>(
        ReadOptions options, Func<ReadTransaction, Task<TResult>> body, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var retry = new Retry(router.Host, options, cancellation);
        while (true)
        {
            var session = new TransactionSession(router, options, retry);
            K2Exception cause;
            try
            {
                var result = await body(new ReadTransaction(session)).ConfigureAwait(false);
                if (session.Failure is not null)
                    session.ThrowIfEnded();
                return result;
            }
            catch (Exception) when (session.Failure is K2Exception failure && retry.MayOvercome(failure))
            {
                cause = failure;
            }
            finally
            {
                session.End(null);
            }

            await retry.PauseAsync(cause).ConfigureAwait(false);
        }
    }

    private async ValueTask<T> BeginAsync<T>(
        ReadOptions? reads, Func<TransactionSession, T> create, CancellationToken cancellation)
        where T : ReadTransaction
    {
        var retry = new Retry(router.Host, reads ?? default, cancellation);
        while (true)
        {
            var session = new TransactionSession(router, reads, retry);
            var transaction = create(session);
            try
            {
                await transaction.SyncAsync(cancellation).ConfigureAwait(false);
                session.Detach();
                return transaction;
            }
            catch (K2Exception failure) when (retry.MayOvercome(failure))
            {
                await retry.PauseAsync(failure).ConfigureAwait(false);
            }
        }
    }
}
