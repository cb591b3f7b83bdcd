using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>What a shard must know about each kind of write. Logs, snapshots and replicas carry writes as operations.</summary>
internal static class WriteKinds
{
    public static bool IsWrite(OperationKind kind) => kind is OperationKind.Put or OperationKind.Delete;

    /// <summary>Such a write is still taken when memory or disk is full, since it is the way out of that.</summary>
    public static bool MakesRoom(OperationKind kind) => kind == OperationKind.Delete;

    /// <summary>Appends the write that would store this intent or version again.</summary>
    public static void AppendWriteOf(EntryView entry, ReadOnlySpan<byte> key, NativeBuffer buffer) =>
        Operation.Append(buffer, entry.IsDeletion ? OperationKind.Delete : OperationKind.Put, key, entry.Value);
}
