using System.Runtime.InteropServices;

namespace K2Fast.Client;

/// <summary>
/// A whole transaction that takes one round trip: conditions, then the operations to run if all of them hold, then after
/// <see cref="Else"/> those to run if not. Operations run in order, and each sees the writes before it.
/// </summary>
/// <remarks>
/// Keys and values are copied as they are added, and one that is past its limit throws a <see cref="K2Exception"/> at once. A
/// batch may be changed or cleared as soon as <c>ExecuteAsync</c> returns, but by one thread at a time.
/// </remarks>
public sealed class Batch
{
    private readonly OperationBuffer _operations = new();
    private int _firstWrite = -1;
    private bool _pastConditions;
    private bool _hasElse;

    internal ReadOnlySpan<byte> Operations => _operations.Span;

    /// <summary>Empty if there is none.</summary>
    internal ReadOnlySpan<byte> FirstKey => _operations.Count == 0 ? default : Operation.Read(Operations).Key;

    internal bool MayWrite => _firstWrite >= 0;

    internal ReadOnlySpan<byte> FirstWrittenKey => Operation.Read(Operations[_firstWrite..]).Key;

    /// <summary>Whether its reply says more than that it committed.</summary>
    internal bool RevealsData { get; private set; }

    /// <summary>What a server must have to run it.</summary>
    internal ServerFeatures Needs { get; private set; }

    /// <summary>Requires that the key is present.</summary>
    public Batch IfPresent(Bytes key) => Require(OperationKind.IfPresent, key, default);

    /// <summary>Requires that the key is absent.</summary>
    public Batch IfAbsent(Bytes key) => Require(OperationKind.IfAbsent, key, default);

    /// <summary>Requires that the key is present with this value.</summary>
    public Batch IfEqual(Bytes key, Bytes value) => Require(OperationKind.IfEqual, key, value);

    /// <summary>Requires that the key is absent, or has another value.</summary>
    public Batch IfNotEqual(Bytes key, Bytes value) => Require(OperationKind.IfNotEqual, key, value);

    /// <summary>Requires that the lock is still held, at the batch's timestamp.</summary>
    public Batch IfHeld(K2Lock heldLock)
    {
        // The batch comes after the acquisition, and from then on the entry is the first for as long as it is present.
        ArgumentNullException.ThrowIfNull(heldLock);
        return IfPresent(heldLock.Lease.Key);
    }

    /// <summary>Reads a key. Its result is the value, or null if it is absent.</summary>
    public Batch Get(Bytes key) => Read(key, default);

    /// <summary>Sets a key's value. It does not expire.</summary>
    public Batch Put(Bytes key, Bytes value) => Write(OperationKind.Put, key.Span, value.Span);

    /// <inheritdoc cref="Transaction.Put(Bytes, Bytes, TimeSpan)"/>
    public Batch Put(Bytes key, Bytes value, TimeSpan timeToLive) => Put(key, value, Expiries.After(timeToLive));

    /// <summary>Gives a key a new time to live, or none. Its result is empty if the key was found, and null if not.</summary>
    /// <inheritdoc cref="Transaction.ExpireAsync" path="/exception"/>
    public Batch Expire(Bytes key, TimeSpan? timeToLive)
    {
        var expiry = Expiries.After(timeToLive);
        Write(OperationKind.Expire, key.Span, MemoryMarshal.AsBytes(new ReadOnlySpan<Expiry>(in expiry)));
        RevealsData = true;
        Needs |= ServerFeatures.Expiry;
        return this;
    }

    /// <summary>Removes a key, if it is present.</summary>
    public Batch Delete(Bytes key) => Write(OperationKind.Delete, key.Span, default);

    /// <summary>Adds to a signed 64-bit number kept as decimal text, where absent counts as 0. Its result is the sum.</summary>
    public Batch Add(Bytes key, long amount) => Add(key, new Addend(amount));

    /// <summary>Adds, but fails the whole batch with <see cref="ErrorCode.OutOfBounds"/> if the sum is out of bounds.</summary>
    /// <param name="key">Holds a signed 64-bit number as decimal text. Absent counts as 0.</param>
    /// <param name="amount">What to add.</param>
    /// <param name="min">The lowest sum that is allowed, or null for any.</param>
    /// <param name="max">The highest sum that is allowed, or null for any.</param>
    public Batch Add(Bytes key, long amount, long? min = null, long? max = null) => Add(key, Sums.AddendOf(amount, min, max));

    /// <inheritdoc cref="Transaction.Increment"/>
    public Batch Increment(Bytes key, long amount)
    {
        Write(OperationKind.Increment, key.Span, new Addend(amount).Write(stackalloc byte[Addend.PlainBytes]));
        Needs |= ServerFeatures.Counters;
        return this;
    }

    /// <summary>Begins the operations to run if a condition does not hold.</summary>
    /// <exception cref="InvalidOperationException">The batch already has an else branch.</exception>
    public Batch Else()
    {
        if (_hasElse)
            throw new InvalidOperationException("a batch has only one Else");
        CheckRoom(Operation.HeaderBytes);
        _operations.Append(OperationKind.Else, default, default);
        _pastConditions = _hasElse = true;
        return this;
    }

    /// <summary>Empties the batch, so that it can be filled again without allocating.</summary>
    public Batch Clear()
    {
        _operations.Clear();
        _firstWrite = -1;
        _pastConditions = _hasElse = RevealsData = false;
        Needs = ServerFeatures.None;
        return this;
    }

    internal void CopyFrom(Batch other)
    {
        _operations.CopyFrom(other._operations);
        (_firstWrite, _pastConditions, _hasElse) = (other._firstWrite, other._pastConditions, other._hasElse);
        (RevealsData, Needs) = (other.RevealsData, other.Needs);
    }

    internal Batch Add(Bytes key, in Addend addend)
    {
        if (Sums.FaultOf(key.Span, addend) is { } fault)
            throw fault;
        Write(OperationKind.Add, key.Span, addend.Write(stackalloc byte[Addend.BoundedBytes]));
        RevealsData = true;
        Needs |= addend.IsBounded ? ServerFeatures.Counters : ServerFeatures.None;
        return this;
    }

    /// <summary>A get whose result also has <see cref="BatchResult.ExpiryTimeAt"/>.</summary>
    internal Batch GetWithExpiry(Bytes key)
    {
        Read(key, FoundValue.WithExpiry);
        Needs |= ServerFeatures.Expiry;
        return this;
    }

    /// <inheritdoc cref="Transaction.PutUntil"/>
    internal Batch PutUntil(Bytes key, Bytes value, long expiresAt) => Put(key, value, Expiry.At(expiresAt));

    internal Batch Put(Bytes key, Bytes value, Expiry expiry)
    {
        if (expiry == Expiry.Never)
            return Put(key, value);

        var start = _operations.Length;
        Check(key.Span, value.Span, Expiry.Bytes);
        _operations.AppendPut(key.Span, value.Span, expiry);
        Needs |= ServerFeatures.Expiry;
        return NoteWrite(start);
    }

    private Batch Read(Bytes key, ReadOnlySpan<byte> operand)
    {
        Append(OperationKind.Get, key.Span, operand);
        _pastConditions = RevealsData = true;
        return this;
    }

    private Batch Require(OperationKind kind, Bytes key, Bytes value)
    {
        if (_pastConditions)
            throw new InvalidOperationException("a batch's conditions come before its operations");
        Append(kind, key.Span, value.Span);
        RevealsData = true;
        return this;
    }

    private Batch Write(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> operand)
    {
        var start = _operations.Length;
        Append(kind, key, operand);
        return NoteWrite(start);
    }

    private Batch NoteWrite(int start)
    {
        _pastConditions = true;
        if (_firstWrite < 0)
            _firstWrite = start;
        return this;
    }

    private void Append(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> operand)
    {
        Check(key, operand, extraBytes: 0);
        _operations.Append(kind, key, operand);
    }

    private void Check(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, int extraBytes)
    {
        if (Sizes.FaultOf(key, value) is { } fault)
            throw fault;
        CheckRoom(Operation.SizeOf(key.Length, extraBytes + value.Length));
    }

    private void CheckRoom(int size)
    {
        var frameBytes = RequestHeader.Bytes + _operations.Length + size;
        if (_operations.Count == Limits.OperationsPerRequest || frameBytes > Limits.FrameBytes)
            throw Sizes.BatchTooLarge();
    }
}
