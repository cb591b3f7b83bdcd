using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// A record's first byte. These numbers and the layouts below are the stored format, in logs and checkpoints alike.
/// </summary>
internal enum RecordKind : byte
{
    /// <summary><see cref="IntentsRecord"/>.</summary>
    Intents = 1,

    /// <summary><see cref="CommitRecord"/>.</summary>
    Commit = 2,

    /// <summary>A timestamp: the intents of that transaction are versions.</summary>
    Finalized = 3,

    /// <summary>A timestamp: the intents of that transaction are void.</summary>
    Aborted = 4,

    /// <summary>A timestamp: every participant has finalized that commit.</summary>
    Forgotten = 5,

    /// <summary><see cref="AnswerRecord"/>.</summary>
    Answer = 6,

    /// <summary><see cref="HorizonRecord"/>.</summary>
    Horizon = 7,

    /// <summary>
    /// In checkpoints only: pairs of a timestamp and a put or delete, by rising key. One without a key is an older version of the
    /// key before it, which may be in the record before.
    /// </summary>
    Versions = 8,
}

/// <summary>Followed by puts and deletes.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct IntentsRecord(Timestamp Transaction, ushort Recorder, uint Sequence);

/// <summary>
/// Followed by the other participants, 16 bits each, and then the recorder's own last writes. It also finalizes the intents that
/// the transaction has on this shard.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct CommitRecord(Timestamp Transaction, CommitName Name, ushort Participants);

/// <param name="CommittedAt">Zero if the name did not commit.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct AnswerRecord(CommitName Name, Timestamp CommittedAt);

/// <summary>The last of these, or the log's note if that is higher, is the next owner's floor. All are nanoseconds.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct HorizonRecord(long Horizon, long LowWater, long CollectionPoint);
