namespace K2Fast.Engine;

/// <summary>What waits for a record to become durable. <see cref="Journal"/> gives the reason for each.</summary>
internal enum WaiterKind : byte
{
    Horizon,
    Intents,
    Commit,
    Finalization,
    Abort,
    Settlement,
    Cut,
}

/// <summary>Something to be sent or done once all that had been logged before it is durable.</summary>
internal readonly record struct DurabilityWaiter(WaiterKind Kind, Timestamp Transaction)
{
    /// <summary>For a finalization: the shard to tell.</summary>
    public ushort Recorder { get; init; }

    /// <summary>For a settlement: who asked.</summary>
    public ReturnAddress ReplyTo { get; init; }

    /// <summary>For a settlement: the commit's timestamp, or zero if there was none.</summary>
    public Timestamp CommittedAt { get; init; }

    /// <summary>In nanoseconds: the horizon, the cut, or the epoch of a finalization.</summary>
    public long Time { get; init; }
}
