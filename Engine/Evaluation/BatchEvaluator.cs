using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Gives, in order, the stored value for each operation of a batch that reads one.</summary>
internal interface IStoredValues
{
    Operation Next();
}

/// <summary>
/// Runs a batch over the values that were read for it, at a coordinator or at a shard. Those reads saw only what lies below its
/// timestamp, and its own writes are laid over them here. So the same request and timestamp always give the same results, and a
/// lost reply can be worked out again.
/// </summary>
internal sealed class BatchEvaluator
{
    // Where among the operations each write so far lies, and its key's hash.
    private readonly List<int> _writes = [];
    private readonly List<ulong> _hashes = [];
    private readonly byte[] _sum = new byte[Counter.LongestText];
    private Timestamp _at;

    /// <summary>Where among the operations the writes lie that the last evaluation chose.</summary>
    public ReadOnlySpan<int> Writes => _writes.AsSpan();

    public bool IsElseTaken { get; private set; }

    /// <summary>Whether an operation needs the value that is stored under its key.</summary>
    public static bool Reads(OperationKind kind) => kind != OperationKind.Else && !WriteKinds.IsWrite(kind);

    /// <summary>Appends the results to the reply, and chooses the writes.</summary>
    /// <param name="operations">It begins with the request. The puts for its adds and expires are appended to it.</param>
    public Verdict Evaluate<TStored>(Timestamp at, NativeBuffer operations, int requestBytes, TStored values, NativeBuffer reply)
        where TStored : IStoredValues, allows ref struct
    {
        _at = at;
        _writes.Clear();
        _hashes.Clear();
        IsElseTaken = false;
        var isInElse = false;

        // The buffer may move as it grows, so it is walked by offset.
        for (int offset = 0, size; offset < requestBytes; offset += size)
        {
            var operation = Operation.Read(operations.Span[offset..]);
            size = operation.Bytes.Length;
            isInElse |= operation.Kind == OperationKind.Else;
            var runs = IsElseTaken == isInElse;
            if (!Reads(operation.Kind))
            {
                if (runs && operation.Kind != OperationKind.Else)
                    NoteWrite(operation.Key, offset);
                continue;
            }

            var stored = values.Next();
            if (stored.Kind == OperationKind.Skipped)
                return Refusal.ResultsTooLarge;
            if (operation.Kind is not (OperationKind.Get or OperationKind.Add or OperationKind.Expire))
                IsElseTaken |= !Holds(operation, stored);
            else if (runs && Read(operations, operation, stored, reply) is var refusal and not Refusal.None)
                return new Verdict(refusal, Operation.Read(operations.Span[offset..]).Key);
            if (reply.Length > Limits.ResultBytes)
                return Refusal.ResultsTooLarge;
            if (operations.Length - requestBytes > Limits.FrameBytes)
                return Refusal.RequestTooLarge;
        }

        return Verdict.Accepted;
    }

    private static bool Holds(Operation condition, Operation stored)
    {
        var isPresent = FoundValue.IsIn(stored.Kind);
        return condition.Kind switch
        {
            OperationKind.IfPresent => isPresent,
            OperationKind.IfAbsent => !isPresent,
            _ => (isPresent && FoundValue.Of(stored).Value.SequenceEqual(condition.Operand))
                == (condition.Kind == OperationKind.IfEqual),
        };
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private Refusal Read(NativeBuffer operations, Operation operation, Operation stored, NativeBuffer reply)
    {
        var isPresent = TryFindCurrent(operations.Span, operation.Key, stored, out var current);
        if (operation.Kind == OperationKind.Add)
            return Add(operations, operation, isPresent, current, reply);

        if (!isPresent)
        {
            Operation.Append(reply, OperationKind.Absent, default, default);
        }
        else if (operation.Kind == OperationKind.Get)
        {
            FoundValue.Append(reply, default, current.Value, operation.Operand.IsEmpty ? Expiry.NoTime : current.ExpiresAt);
        }
        else
        {
            Operation.Append(reply, OperationKind.Found, default, default);
            Put(operations, operation.Key, current.Value, Expiry.Of(operation.Operand), reply);
        }

        return Refusal.None;
    }

    private Refusal Add(NativeBuffer operations, Operation add, bool isPresent, FoundValue current, NativeBuffer reply)
    {
        var addend = Addend.Of(add.Operand);
        long number = 0;
        if (isPresent && !addend.TryParse(current.Value, out number))
            return Refusal.NotANumber;
        if (!Counter.TryAdd(number, addend.Amount, out number))
            return Refusal.Overflow;
        if (!addend.Allows(number))
            return Refusal.OutOfBounds;

        var text = Counter.Format(number, _sum);
        Operation.Append(reply, OperationKind.Found, default, text);
        Put(operations, add.Key, text, Expiry.At(current.ExpiresAt), reply);
        return Refusal.None;
    }

    /// <summary>The key and the value may lie in the buffer that is about to grow, so the put is made after the reply.</summary>
    private void Put(NativeBuffer operations, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value, Expiry expiry, NativeBuffer reply)
    {
        var replyBytes = reply.Length;
        NoteWrite(key, operations.Length);
        Operation.AppendPut(reply, key, value, expiry);
        operations.Append(reply.Span[replyBytes..]);
        reply.Truncate(replyBytes);
    }

    private void NoteWrite(ReadOnlySpan<byte> key, int offset)
    {
        _writes.Add(offset);
        _hashes.Add(Keys.Hash(key));
    }

    /// <summary>Finds what a key holds after the batch's writes so far. False if it is absent.</summary>
    private bool TryFindCurrent(
        ReadOnlySpan<byte> operations, scoped ReadOnlySpan<byte> key, Operation stored, out FoundValue current)
    {
        var isPresent = FoundValue.IsIn(stored.Kind);
        current = FoundValue.Of(stored);
        var hashes = _hashes.AsSpan();
        var hash = hashes.IsEmpty ? 0 : Keys.Hash(key);

        // A shard refuses increments whose total overflows, so here it may wrap.
        long? increments = null;
        for (var last = hashes.LastIndexOf(hash); last >= 0; last = hashes[..last].LastIndexOf(hash))
        {
            var write = Operation.Read(operations[_writes[last]..]);
            if (!write.Key.SequenceEqual(key))
                continue;
            if (write.Kind != OperationKind.Increment)
            {
                isPresent = WriteKinds.TryGetValue(write, _at, out current);
                break;
            }

            increments = unchecked(increments.GetValueOrDefault() + Addend.Of(write.Operand).Amount);
        }

        long number = 0;
        if (increments is { } amount && (!isPresent || Counter.TryParse(current.Value, out number)))
            current = new FoundValue(Counter.Format(Counter.SaturatingAdd(number, amount), _sum), current.ExpiresAt);
        return isPresent || increments is not null;
    }
}
