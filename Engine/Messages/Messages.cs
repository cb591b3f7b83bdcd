using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Every message may be late, lost, repeated or reordered. Whoever waits for an answer sends the question again.
/// </summary>
internal enum MessageKind : byte
{
    // To a shard.
    Reserve,
    Execute,
    Vote,
    Push,
    Finalize,
    Finalized,
    Settle,
    Liveness,

    // Between the copies of shards, and from the readers of views. An as-of read's Execute may go to a replica too.
    Follow,
    ViewRead,
    StatusQuery,
    StatusReply,
    Shipment,

    // To a coordinator.
    Result,
    Decided,
    Probe,
    Blocked,

    // To a core, for all its shards.
    Heartbeat,
    Progress,
}

/// <summary>The start of every message. The body that its kind names comes next.</summary>
/// <param name="Shard">The shard that it is for or, on its way to a coordinator, the shard that it is from.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Envelope(MessageKind Kind, ushort Shard, Timestamp Transaction);

/// <summary>
/// Where an answer goes. A transaction's messages go out in rounds, and the answers of past rounds are ignored.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct ReturnAddress(ushort Coordinator, uint Round);

/// <summary>
/// Followed by the keys and ranges to reserve. A retry has no timestamp yet, so it goes by a provisional one, which is lower.
/// The result's timestamp is a read mark that the retry must exceed.
/// </summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Reserve(ReturnAddress ReplyTo);

/// <summary>A participant's intents are durable or, with a refusal (followed by its key), will not be.</summary>
/// <param name="Epoch">They were logged in it, or before.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Vote(ushort Participant, ushort Coordinator, Refusal Refusal, long Epoch);

/// <summary>A participant asks the recorder for the decision, and is answered once there is one.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Push(ushort Participant, ushort Coordinator)
{
    /// <summary>Stands for the coordinator of an intent that was found in the log.</summary>
    public const ushort UnknownCoordinator = CoreId.None;
}

internal enum Outcome : byte
{
    Committed,

    /// <summary>From the coordinator, which knows that these intents and claims will never commit.</summary>
    Aborted,

    /// <summary>
    /// From the recorder, which cannot tell a transaction that never committed from one that it has since forgotten.
    /// </summary>
    PresumedAborted,
}

/// <summary>Resolves all of a transaction's intents, claims and reservations on one shard.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Finalize(Outcome Outcome, ushort Recorder, long Epoch = 0);

/// <summary>A participant has logged the commit, in that epoch, and will not ask about it again.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Finalized(ushort Participant, long Epoch);

/// <summary>The result's timestamp is the commit's, or zero if the name did not commit.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Settle(ReturnAddress ReplyTo, CommitName Name);

/// <summary>A recorder asks the coordinator whether it still runs the transaction.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Probe;

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Liveness(bool IsAlive);

/// <summary>Followed by one result for each read or, with a refusal, by the key at fault.</summary>
/// <param name="Timestamp">For reads, that of the newest version that they reveal.</param>
/// <param name="Epoch">The latest of those versions' epochs.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Result(uint Round, Refusal Refusal, Timestamp Timestamp, long Epoch = 0);

/// <summary>
/// A read is waiting for an older transaction, and the key that it wants follows. This only explains the wait, in case the
/// reader's timeout runs out.
/// </summary>
/// <param name="Recorder">The holder's, unless it has only reservations, which need no decision.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Blocked(uint Round, Timestamp Holder, ushort Recorder)
{
    public const ushort NoRecorder = ushort.MaxValue;
}

/// <summary>The commit is durable or, with a refusal (followed by its key), the transaction is aborted.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Decided(Refusal Refusal);

/// <summary>What a coordinator's open transactions still need, in nanoseconds.</summary>
/// <param name="OldestWriter">No transaction of this coordinator will ever write below it.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct Heartbeat(
    ushort Coordinator, long SentAt, long OldestWriter, long OldestReader, long OldestPinned);
