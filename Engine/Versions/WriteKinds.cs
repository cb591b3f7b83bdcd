using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>What the engine knows about each kind of write. Logs, snapshots and replicas carry writes as operations.</summary>
internal static class WriteKinds
{
    /// <summary>Whether a shard stores it as it is. An add is not one of these, since it first becomes a put.</summary>
    public static bool IsWrite(OperationKind kind) =>
        kind is OperationKind.Put or OperationKind.Delete or OperationKind.Increment;

    /// <summary>Whether an operation of a batch writes its key, if its branch is taken.</summary>
    public static bool MayWrite(OperationKind kind) => kind == OperationKind.Add || IsWrite(kind);

    /// <summary>Whether the operand is one that such a write can have.</summary>
    public static bool HasSoundOperand(Operation write) => write.Kind == OperationKind.Increment
        ? write.Operand.Length == Addend.PlainBytes
        : write.Operand.Length <= Limits.ValueBytes;

    /// <summary>Such a write is still taken when memory or disk is full, since it is the way out of that.</summary>
    public static bool MakesRoom(OperationKind kind) => kind == OperationKind.Delete;

    /// <summary>Appends the write that would store this intent or version again.</summary>
    public static void AppendWriteOf(EntryView entry, ReadOnlySpan<byte> key, NativeBuffer buffer)
    {
        if (entry.IsDelta)
            AppendIncrement(buffer, key, entry.Amount);
        else
            Operation.Append(buffer, entry.IsDeletion ? OperationKind.Delete : OperationKind.Put, key, entry.Value);
    }

    public static void AppendPut(NativeBuffer buffer, ReadOnlySpan<byte> key, long number) =>
        Operation.Append(buffer, OperationKind.Put, key, Counter.Format(number, stackalloc byte[Counter.LongestText]));

    public static void AppendIncrement(NativeBuffer buffer, ReadOnlySpan<byte> key, long amount) =>
        Operation.Append(buffer, OperationKind.Increment, key, new Addend(amount).Write(stackalloc byte[Addend.PlainBytes]));
}
