namespace K2Fast.Client;

/// <summary>
/// Reads and writes that take effect together or not at all. Writes are copied and buffered, and travel with the next read or
/// the commit. Reads see them. Disposing the transaction before its commit rolls it back.
/// </summary>
public sealed class Transaction : ReadTransaction
{
    private readonly Lock _lock = new();

    /// <summary>The keys and ranges written or claimed, as reservations for a next attempt. Null if there can be none.</summary>
    private readonly OperationBuffer? _tried;

    /// <summary>The <see cref="LockKeys.Fence"/> of each lock that it requires.</summary>
    private Bytes[] _fences = [];

    internal Transaction(TransactionSession session, bool isRetried)
        : base(session) => _tried = isRetried ? new OperationBuffer() : null;

    /// <summary>Reads a key and claims it. Later readers wait for this transaction, so writing the key cannot conflict.</summary>
    public ValueTask<Bytes?> GetForUpdateAsync(Bytes key, CancellationToken cancellationToken = default)
    {
        NoteClaim(key);
        return InTurnAsync(
            "get_for_update", key, static (self, key, token) => ((Transaction)self).ClaimAsync(key, token), cancellationToken);
    }

    /// <summary>Reads and claims any number of keys in few round trips. The values come in order, null where absent.</summary>
    public ValueTask<Bytes?[]> GetManyForUpdateAsync(IEnumerable<Bytes> keys, CancellationToken cancellationToken = default) =>
        GetManyForUpdateAsync(keys, alongside: [], cancellationToken);

    /// <summary>Reads and claims some keys, and only reads others, in the same round trips.</summary>
    /// <param name="keys">The keys to claim.</param>
    /// <param name="alongside">The keys to read without claiming them.</param>
    /// <param name="cancellationToken">Cancels the call, which ends the transaction.</param>
    /// <returns>The values of the claimed keys and then those of the others, null where absent.</returns>
    public ValueTask<Bytes?[]> GetManyForUpdateAsync(
        IEnumerable<Bytes> keys, IEnumerable<Bytes> alongside, CancellationToken cancellationToken = default)
    {
        var claimed = keys.ToArray();
        Array.ForEach(claimed, NoteClaim);
        return InTurnAsync(
            "get_many_for_update",
            (All: (Bytes[])[.. claimed, .. alongside], Claims: claimed.Length),
            static (self, read, token) => ((Transaction)self).ReadManyAsync(read.All, read.Claims, token),
            cancellationToken);
    }

    /// <summary>Adds to a signed 64-bit number kept as decimal text, where absent counts as 0, and returns the sum.</summary>
    /// <exception cref="K2Exception">
    /// <see cref="ErrorCode.Invalid"/>: the value is no such number, or the sum overflows.
    /// </exception>
    // Without this overload, a call with two arguments would fit both of the next two.
    public ValueTask<long> AddAsync(Bytes key, long amount) => AddAsync(key, amount, null, null, default);

    /// <inheritdoc cref="AddAsync(Bytes, long)"/>
    public ValueTask<long> AddAsync(Bytes key, long amount, CancellationToken cancellationToken = default) =>
        AddAsync(key, amount, null, null, cancellationToken);

    /// <summary>Adds to a number and returns the sum, unless that is out of bounds. Then the whole transaction fails.</summary>
    /// <param name="key">Holds a signed 64-bit number as decimal text. Absent counts as 0.</param>
    /// <param name="amount">What to add.</param>
    /// <param name="min">The lowest sum that is allowed, or null for any.</param>
    /// <param name="max">The highest sum that is allowed, or null for any.</param>
    /// <param name="cancellationToken">Cancels the call.</param>
    /// <exception cref="K2Exception">
    /// <see cref="ErrorCode.OutOfBounds"/>, which is not retried. <see cref="ErrorCode.Invalid"/>: the value is no such number,
    /// the sum overflows, or the minimum is above the maximum.
    /// </exception>
    public ValueTask<long> AddAsync(
        Bytes key, long amount, long? min = null, long? max = null, CancellationToken cancellationToken = default)
    {
        NoteClaim(key);
        return InTurnAsync(
            "add",
            (Key: key, Addend: Sums.AddendOf(amount, min, max)),
            static (self, add, token) => ((Transaction)self).SumAsync(add.Key, add.Addend, token),
            cancellationToken);
    }

    /// <summary>Adds to a number without reading it, so there is no result, and increments never wait for each other.</summary>
    /// <remarks>
    /// The number is a signed 64-bit decimal as text, and absent counts as 0. If the server can already see that the value is no
    /// such number, or that the sum overflows, the transaction fails with <see cref="ErrorCode.Invalid"/>. Otherwise such a value
    /// stays as it is, and a sum stops at the ends of 64 bits.
    /// </remarks>
    public void Increment(Bytes key, long amount) =>
        Write(OperationKind.Increment, key.Span, new Addend(amount).Write(stackalloc byte[Addend.PlainBytes]));

    /// <summary>Sets a key's value. It does not expire.</summary>
    public void Put(Bytes key, Bytes value) => Write(OperationKind.Put, key.Span, value.Span);

    /// <summary>Sets a key's value, which expires so long after the transaction's timestamp.</summary>
    /// <inheritdoc cref="ExpireAsync" path="/exception"/>
    public void Put(Bytes key, Bytes value, TimeSpan timeToLive) => Put(key, value, Expiries.After(timeToLive));

    /// <summary>Gives a key a new time to live, and returns whether it was found. It claims the key.</summary>
    /// <param name="key">Keeps its value. If it is absent, nothing is written.</param>
    /// <param name="timeToLive">Counted from the transaction's timestamp. With null, the key never expires.</param>
    /// <param name="cancellationToken">Cancels the call.</param>
    /// <exception cref="ArgumentOutOfRangeException">The time to live is zero or less, or over 100 years.</exception>
    public ValueTask<bool> ExpireAsync(Bytes key, TimeSpan? timeToLive, CancellationToken cancellationToken = default)
    {
        var expiry = Expiries.After(timeToLive);
        NoteClaim(key);
        return InTurnAsync(
            "expire",
            (Key: key, Expiry: expiry),
            static (self, expire, token) => ((Transaction)self).SetExpiryAsync(expire.Key, expire.Expiry, token),
            cancellationToken);
    }

    /// <summary>Removes a key, if it is present.</summary>
    public void Delete(Bytes key) => Write(OperationKind.Delete, key.Span, default);

    /// <summary>Removes every key of a range. It reads the range, and each key counts toward the transaction's size.</summary>
    public void DeleteRange(KeyRange range)
    {
        Require(Sizes.FaultOf(range));
        if (range.IsEmpty)
            return;
        Note(OperationKind.ReserveRange, range.From.Span, range.To.Span);
        Buffer(OperationKind.DeleteRange, range.From.Span, range.To.Span);
    }

    /// <summary>
    /// Lets the transaction commit only if the lock is held at its timestamp, and nobody else has acquired it when the commit
    /// arrives. A commit that comes later than that conflicts.
    /// </summary>
    /// <exception cref="LockLostException">The lock was lost, or acquired after the transaction began. This ends it.</exception>
    public async ValueTask RequireLockAsync(K2Lock heldLock, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(heldLock);
        lock (_lock)
            _fences = [.. _fences, heldLock.Keys.Fence];
        await InTurnAsync(
            "require_lock",
            heldLock,
            static (self, held, token) => ((Transaction)self).CheckAsync(held, token),
            cancellationToken).ConfigureAwait(false);
    }

    /// <summary>Sends the buffered writes now, and completes when they have taken effect within the transaction.</summary>
    public async ValueTask FlushAsync(CancellationToken cancellationToken = default) =>
        await SyncAsync(cancellationToken).ConfigureAwait(false);

    /// <summary>Commits, and returns the transaction's timestamp once its writes are durable.</summary>
    /// <param name="cancellationToken">
    /// Rolls the transaction back if it can. Once the commit has been sent, the client first finds out what became of it.
    /// </param>
    /// <exception cref="K2Exception">
    /// Nothing was committed, unless the code is <see cref="ErrorCode.OutcomeUnknown"/>.
    /// </exception>
    /// <exception cref="OperationCanceledException">Nothing was committed.</exception>
    public ValueTask<Timestamp> CommitAsync(CancellationToken cancellationToken = default) =>
        TransactionSession.HasCommitted
            ? new ValueTask<Timestamp>(Timestamp)
            : InTurnAsync("commit", this, static (_, self, token) => self.SendCommitAsync(token), cancellationToken);

    /// <summary>
    /// Discards the transaction's writes. It does nothing if the transaction has ended, or its commit has been sent.
    /// </summary>
    public ValueTask RollbackAsync() => DisposeAsync();

    /// <summary>
    /// Sets a value that expires at a time in nanoseconds since 1970, or never for <see cref="Expiry.NoTime"/>. If that time has
    /// come, it deletes the key.
    /// </summary>
    internal void PutUntil(Bytes key, Bytes value, long expiresAt) => Put(key, value, Expiry.At(expiresAt));

    internal void Teach(Reservations reservations)
    {
        lock (_lock)
            reservations.Learn(_tried!.Span);
    }

    private ValueTask<Timestamp> SendCommitAsync(CancellationToken cancellation) =>
        _fences.Length == 0 ? TransactionSession.CommitAsync(cancellation) : CommitWithFencesAsync(cancellation);

    private async ValueTask<Timestamp> CommitWithFencesAsync(CancellationToken cancellation)
    {
        foreach (var fence in _fences)
        {
            await MakeRoomAsync(cancellation).ConfigureAwait(false);
            TransactionSession.Step.Append(OperationKind.Delete, fence.Span, default);
        }

        return await TransactionSession.CommitAsync(cancellation).ConfigureAwait(false);
    }

    private ValueTask<Bytes?> ClaimAsync(Bytes key, CancellationToken cancellation) =>
        ReadAsync(OperationKind.GetForUpdate, key, cancellation);

    private async ValueTask<long> SumAsync(Bytes key, Addend addend, CancellationToken cancellation)
    {
        Require(Sums.FaultOf(key.Span, addend));
        var row = await ReadRowAsync(OperationKind.GetForUpdate, key, cancellation).ConfigureAwait(false);
        var sum = Sums.Add(key.Span, row?.Value, addend);
        var expiry = Expiry.At(row?.ExpiresAt ?? Expiry.NoTime);

        // Straight into the next step, ahead of any write that was buffered after this call was made.
        TransactionSession.Step.AppendPut(key.Span, Counter.Format(sum, stackalloc byte[Counter.LongestText]), expiry);
        return sum;
    }

    private async ValueTask<bool> SetExpiryAsync(Bytes key, Expiry expiry, CancellationToken cancellation)
    {
        await RequireExpiryAsync(key, cancellation).ConfigureAwait(false);
        if (await ClaimAsync(key, cancellation).ConfigureAwait(false) is not { } value)
            return false;
        TransactionSession.Step.AppendPut(key.Span, value.Span, expiry);
        return true;
    }

    /// <summary>That the entry is present is not enough: at this timestamp it may still have been waiting.</summary>
    private async ValueTask<bool> CheckAsync(K2Lock held, CancellationToken cancellation)
    {
        var entry = held.Lease.Key;
        if (await ReadFirstKeyAsync(held.Keys.QueueUpTo(entry), cancellation).ConfigureAwait(false) != entry)
            throw new LockLostException($"the lock {held.Keys.Name} was not held at the transaction's timestamp, {Timestamp}");
        return true;
    }

    private void Put(Bytes key, Bytes value, Expiry expiry)
    {
        Require(Sizes.FaultOf(key.Span, value.Span));
        Note(OperationKind.Reserve, key.Span, default);
        CheckSize(key.Span, Turns.BufferPut(key.Span, value.Span, expiry));
    }

    private void Write(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value)
    {
        Require(Sizes.FaultOf(key, value));
        Note(OperationKind.Reserve, key, default);
        Buffer(kind, key, value);
    }

    private void Buffer(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> operand) =>
        CheckSize(key, Turns.Buffer(kind, key, operand));

    /// <summary>
    /// The server keeps the count for the whole transaction. This only stops the buffer from growing without end.
    /// </summary>
    private void CheckSize(ReadOnlySpan<byte> key, int bufferedBytes)
    {
        var limit = TransactionSession.Router.TransactionBytes;
        if (bufferedBytes > limit)
            Require(Sizes.TransactionTooLarge(key, limit));
    }

    /// <summary>A key that is past its limit is left for the claim itself to report.</summary>
    private void NoteClaim(Bytes key)
    {
        if (Sizes.FaultOf(key.Span) is null)
            Note(OperationKind.Reserve, key.Span, default);
    }

    private void Note(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> to)
    {
        lock (_lock)
            _tried?.Append(kind, key, to);
    }
}
