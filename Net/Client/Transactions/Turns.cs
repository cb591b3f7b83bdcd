namespace K2Fast.Client;

/// <summary>
/// Keeps a transaction's calls in the order they were made. Writes are buffered, and any other call waits for its turn, taking
/// with it the writes made before it. So a read never sees a write that was made after it, even if nobody awaited it.
/// </summary>
internal sealed class Turns(ITransport transport)
{
    private readonly Lock _lock = new();
    private OperationBuffer? _writes;
    private WaitList? _waiting;
    private bool _isTaken;

    private int BufferedBytes => _writes!.Length - (_writes.Count * Operation.HeaderBytes);

    /// <summary>Returns the size of the keys and values that are now buffered.</summary>
    public int Buffer(OperationKind kind, ReadOnlySpan<byte> key, ReadOnlySpan<byte> operand)
    {
        lock (_lock)
        {
            (_writes ??= new OperationBuffer()).Append(kind, key, operand);
            return BufferedBytes;
        }
    }

    /// <inheritdoc cref="Buffer"/>
    public int BufferPut(ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, Expiry expiry)
    {
        lock (_lock)
        {
            (_writes ??= new OperationBuffer()).AppendPut(key, value, expiry);
            return BufferedBytes;
        }
    }

    /// <summary>The task completes when the turn has come. Every turn must be passed on.</summary>
    public Task Take(out OperationBuffer? writes)
    {
        lock (_lock)
        {
            (writes, _writes) = (_writes, null);
            if (_isTaken)
                return (_waiting ??= new WaitList(transport)).Join().Task;
            _isTaken = true;
            return Task.CompletedTask;
        }
    }

    public void Pass()
    {
        lock (_lock)
            _isTaken = _waiting?.Wake(1) ?? false;
    }
}
