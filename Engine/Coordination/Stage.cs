namespace K2Fast.Engine;

/// <summary>What a transaction is waiting for.</summary>
internal enum Stage : byte
{
    /// <summary>For its client's next step.</summary>
    Idle,

    /// <summary>For the clock to give it a timestamp that is high enough.</summary>
    AwaitingTimestamp,

    /// <summary>For the read marks that its reservations return.</summary>
    Reserving,

    /// <summary>For shards to take its claims and writes, and answer its reads.</summary>
    Executing,

    /// <summary>For the decision, and any reads that went with the commit. Only the recorder can abort it now.</summary>
    Committing,

    /// <summary>For shards to say that the provisional versions which it has read are durable.</summary>
    Confirming,

    /// <summary>For the recorder to say whether a name committed.</summary>
    Settling,

    /// <summary>For true time to pass every timestamp that its reply reveals.</summary>
    CommitWait,
}

internal static class Stages
{
    /// <summary>The state machine of a transaction. A record in the pool is idle too.</summary>
    public static bool MayFollow(this Stage next, Stage current) => next switch
    {
        Stage.Idle => true,
        Stage.AwaitingTimestamp => current is not (Stage.Committing or Stage.Settling or Stage.CommitWait),
        Stage.Reserving or Stage.Settling => current is Stage.AwaitingTimestamp,

        // A transaction comes back from committing only once its recorder has said that it has not committed.
        Stage.Executing => current is Stage.Idle or Stage.AwaitingTimestamp or Stage.Executing or Stage.Committing,
        Stage.Committing => current is Stage.AwaitingTimestamp or Stage.Executing,
        Stage.Confirming => current is Stage.Executing,
        _ => current is not (Stage.Idle or Stage.Reserving),
    };
}
