using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>What holds for a whole data folder.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct StoreManifest(long Revision, ulong StoreId, int ShardCount, int BlockBytes, uint NextIssuer)
    : IManifest
{
    public static ReadOnlySpan<byte> Magic => "K2FSTORE"u8;

    /// <summary>In version 1 each shard had a log of its own. In version 2 they have one in common.</summary>
    public static ushort Version => 2;
}

/// <summary>
/// Which files make up a shard, or a common log. A file takes part only once it is named here, and from then on must be present.
/// </summary>
/// <param name="LastSegment">
/// The log runs from the checkpoint's segment to this one, which may still be empty. It is 0 for a shard whose records are all in
/// the common log. Its seal and its checkpoints' points then lie in that log.
/// </param>
/// <param name="Seal">All before this point was durable, so a fault there is damage and cannot be a torn write.</param>
/// <param name="Previous">The checkpoint before, which can stand in for the newest for as long as its files remain.</param>
/// <param name="Note">A number kept for the log's user, which can be changed on a full disk.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct ShardManifest(
    long Revision, ulong StoreId, int Shard, long LastSegment, LogPoint Seal,
    CheckpointEntry Checkpoint, CheckpointEntry Previous, long Note = 0) : IManifest
{
    public static ReadOnlySpan<byte> Magic => "K2FSHARD"u8;

    public bool HasSegments => LastSegment != 0;
}

/// <summary>A place between two flushes: where on disk, and how many bytes of records the log has held before it.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct LogPoint(long Segment, int Offset, long Position)
{
    /// <summary>Where a new log's first flush goes.</summary>
    public static LogPoint Start(int blockBytes) => new(1, blockBytes, 0);

    public bool IsBefore(LogPoint other) =>
        Position < other.Position || Segment < other.Segment || (Segment == other.Segment && Offset < other.Offset);
}

/// <summary>A published checkpoint. Number 0 is the empty one that a shard begins with, and has no file.</summary>
/// <param name="Position">It stands for the shard's records up to here.</param>
/// <param name="ReplayFrom">Where to start reading the log, at or before the first record after those.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct CheckpointEntry(
    long Number, ulong Salt, long FileBytes, long RawBytes, long Position, LogPoint ReplayFrom);
