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

    /// <summary><see cref="OutcomeRecord"/>: the intents of that transaction are versions, of that epoch.</summary>
    Finalized = 3,

    /// <summary>A timestamp: the intents of that transaction are void.</summary>
    Aborted = 4,

    /// <summary><see cref="OutcomeRecord"/>: every participant has finalized that commit, in that epoch or before.</summary>
    Forgotten = 5,

    /// <summary><see cref="AnswerRecord"/>.</summary>
    Answer = 6,

    /// <summary><see cref="HorizonRecord"/>.</summary>
    Horizon = 7,

    /// <summary>
    /// In checkpoints only: pairs of a <see cref="VersionRecord"/> and a put or delete, by rising key. One without a key is an
    /// older version of the key before it in the same record.
    /// </summary>
    Versions = 8,

    /// <summary><see cref="CutRecord"/>.</summary>
    Cut = 9,

    /// <summary>In checkpoints only: <see cref="PastCommitRecord"/>.</summary>
    PastCommit = 10,

    /// <summary>At replicas only: <see cref="ShipmentRecord"/>.</summary>
    Shipment = 11,
}

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct OutcomeRecord(Timestamp Transaction, long Epoch);

/// <param name="EpochTag">See <see cref="Epochs.TagFor"/>.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct VersionRecord(Timestamp Timestamp, uint EpochTag);

/// <summary>The end of an epoch. All are nanoseconds.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct CutRecord(long Cut, long FirstCut, long Settled, long LowWater, long CollectionPoint);

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct PastCommitRecord(Timestamp Transaction, ushort Participant, long Epoch, long FinalizedIn);

/// <summary>Followed by <paramref name="Bytes"/> of the primary's records, packed.</summary>
/// <param name="Position">How much of the primary's log the replica stands for after them.</param>
/// <param name="Restarts">They begin a seed, and all before them is void.</param>
/// <param name="IsWhole">No seed is under way after them.</param>
/// <param name="Skipped">So many of the bytes had come before, and are not applied.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct ShipmentRecord(long Position, bool Restarts, bool IsWhole, int Bytes, int Skipped);

/// <summary>Followed by puts and deletes.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct IntentsRecord(Timestamp Transaction, ushort Recorder, uint Sequence);

/// <summary>
/// Followed by the other participants, 16 bits each, and then the recorder's own last writes. It also finalizes the intents that
/// the transaction has on this shard.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct CommitRecord(Timestamp Transaction, CommitName Name, long Epoch, ushort Participants);

/// <param name="CommittedAt">Zero if the name did not commit.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct AnswerRecord(CommitName Name, Timestamp CommittedAt);

/// <summary>
/// The last of these, or the log's note if that is higher, is the next owner's floor. In a log it may be followed by a time below
/// which no later record writes. All are nanoseconds.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct HorizonRecord(long Horizon, long LowWater, long CollectionPoint);
