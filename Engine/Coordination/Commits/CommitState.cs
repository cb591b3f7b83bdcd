using K2Fast.Protocol;

namespace K2Fast.Engine;

internal enum CommitOutcome : byte
{
    /// <summary>No commit is known of, so far.</summary>
    None,

    /// <summary>This transaction made the commit.</summary>
    Committed,

    /// <summary>This is a settle or a replay, which reports a commit that an earlier transaction made.</summary>
    CommittedEarlier,
}

/// <summary>The part of a <see cref="Transaction"/> about its commit, or the one that a settle asks about.</summary>
internal struct CommitState
{
    public CommitName Name;

    /// <summary>The latest epoch of any version that the transaction has read. Its commit's epoch is at least that.</summary>
    public long Epoch;

    /// <summary>The timestamp at which a settle has found that the name committed, or zero.</summary>
    public Timestamp SettledAt;

    /// <summary>The shard that holds the decision.</summary>
    public ushort Recorder;

    /// <summary>A reservation, claim or write has named the recorder to a shard, so it can change no more.</summary>
    public bool IsRecorderFixed;

    /// <summary>The commit goes out with the request's operations, and needs no round of reads before it.</summary>
    public bool IsPlanned;

    /// <summary>It increments a key that its client may not read, so no refusal may tell of a value.</summary>
    public bool IsBlind;

    public bool AwaitsDecision;

    public CommitOutcome Outcome;
}
