using System.Buffers.Binary;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Runs a batch over what the shards returned. Its reads saw only what lies below its timestamp, and its own writes are laid over
/// them here. So the same request and timestamp always give the same results, and a lost reply can be worked out again.
/// </summary>
internal sealed class BatchEvaluator
{
    // Where in the request each write so far lies, and its key's hash.
    private readonly List<int> _writes = [];
    private readonly List<ulong> _hashes = [];

    /// <summary>Where in the request the writes lie that the last evaluation chose.</summary>
    public ReadOnlySpan<int> Writes => _writes.AsSpan();

    /// <summary>Builds the reply, and chooses the writes.</summary>
    public Refusal Evaluate(Transaction batch)
    {
        _writes.Clear();
        _hashes.Clear();
        bool conditionsHold = true, isInElse = false;
        var nextPlanned = 0;

        // Adds grow the request as it is walked, so it is walked by offset.
        for (int offset = 0, size; offset < batch.Batch.RequestBytes; offset += size)
        {
            var operation = batch.OperationAt(offset);
            size = operation.Bytes.Length;
            isInElse |= operation.Kind == OperationKind.Else;
            var runs = conditionsHold != isInElse;
            if (operation.Kind is OperationKind.Put or OperationKind.Delete or OperationKind.Else)
            {
                if (runs && operation.Kind != OperationKind.Else)
                    NoteWrite(operation.Key, offset);
                continue;
            }

            var stored = TakeNextResult(batch, ref nextPlanned);
            if (stored.Kind == OperationKind.Skipped)
                return Refusal.ResultsTooLarge;
            if (operation.Kind is not (OperationKind.Get or OperationKind.Add))
            {
                conditionsHold &= Holds(operation, stored);
            }
            else if (runs && Read(batch, operation, stored) is var refusal and not Refusal.None)
            {
                batch.Batch.FailedAdd = offset;
                return refusal;
            }

            if (batch.Reply.Length > Limits.ResultBytes)
                return Refusal.ResultsTooLarge;
        }

        batch.Batch.IsElseTaken = !conditionsHold;
        return Refusal.None;
    }

    private static Operation TakeNextResult(Transaction batch, scoped ref int nextPlanned)
    {
        while (batch.Plan[nextPlanned].Kind != OperationKind.Get)
            nextPlanned++;
        return batch.TakeResult(ref batch.StateOn(batch.Plan[nextPlanned++].Shard));
    }

    private static bool IsPresent(Operation value) => value.Kind is OperationKind.Found or OperationKind.Put;

    private static bool Holds(Operation condition, Operation stored) => condition.Kind switch
    {
        OperationKind.IfPresent => IsPresent(stored),
        OperationKind.IfAbsent => !IsPresent(stored),
        _ => (IsPresent(stored) && stored.Operand.SequenceEqual(condition.Operand)) == (condition.Kind == OperationKind.IfEqual),
    };

    private Refusal Read(Transaction batch, Operation operation, Operation stored)
    {
        var current = TryFindOwnWrite(batch, operation.Key, out var own) ? own : stored;
        if (operation.Kind == OperationKind.Add)
            return Add(batch, operation, current);
        Operation.Append(batch.Reply, IsPresent(current) ? OperationKind.Found : OperationKind.Absent, default, current.Operand);
        return Refusal.None;
    }

    private Refusal Add(Transaction batch, Operation add, Operation current)
    {
        long number = 0;
        if (IsPresent(current) && !Counter.TryParse(current.Operand, out number))
            return Refusal.NotANumber;
        if (!Counter.TryAdd(number, BinaryPrimitives.ReadInt64LittleEndian(add.Operand), out number))
            return Refusal.Overflow;

        var text = Counter.Format(number, stackalloc byte[Counter.LongestText]);
        Operation.Append(batch.Reply, OperationKind.Found, default, text);

        // The key lies in the request, which may move as it grows.
        Span<byte> key = stackalloc byte[add.Key.Length];
        add.Key.CopyTo(key);
        NoteWrite(key, batch.Operations.Length);
        Operation.Append(batch.Operations, OperationKind.Put, key, text);
        return Refusal.None;
    }

    private void NoteWrite(ReadOnlySpan<byte> key, int offset)
    {
        _writes.Add(offset);
        _hashes.Add(Keys.Hash(key));
    }

    private bool TryFindOwnWrite(Transaction batch, scoped ReadOnlySpan<byte> key, out Operation write)
    {
        var hashes = _hashes.AsSpan();
        var hash = hashes.IsEmpty ? 0 : Keys.Hash(key);
        for (var last = hashes.LastIndexOf(hash); last >= 0; last = hashes[..last].LastIndexOf(hash))
        {
            write = batch.OperationAt(_writes[last]);
            if (write.Key.SequenceEqual(key))
                return true;
        }

        write = default;
        return false;
    }
}
