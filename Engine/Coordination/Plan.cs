using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// One operation that the next round sends to some shards. A get for update is planned as two: a claim, whose kind is
/// <see cref="OperationKind.GetForUpdate"/>, and a get.
/// </summary>
/// <param name="Offset">Where its key and operand lie in <see cref="Transaction.Operations"/>.</param>
/// <param name="Size">Its size in a message.</param>
internal readonly record struct PlannedOperation(OperationKind Kind, ShardRanges Shards, int Offset, int Size)
{
    /// <summary>The only shard of an operation on one key.</summary>
    public int Shard => Shards.First;

    public bool IsReservation => Kind is OperationKind.Reserve or OperationKind.ReserveRange;

    public bool IsFor(int shard) => Shards.Includes(shard);
}

/// <summary>What a coordinator knows of one transaction's state on one shard.</summary>
internal struct PerShardState
{
    public ushort Shard;

    /// <summary>How many rounds have brought the shard writes.</summary>
    public uint Sequence;

    /// <summary>The shard has been sent writes, or has found keys to delete, and so takes part in the commit.</summary>
    public bool HasWrites;

    /// <summary>The shard may hold reservations that have not become claims yet.</summary>
    public bool IsReserved;

    /// <summary>The shard may hold claims or intents.</summary>
    public bool IsHolding;

    /// <summary>The transaction has read a version there that was not durable yet.</summary>
    public bool IsProvisional;

    // The shard's part of the current round.
    public bool AwaitsResult;
    public int ClaimBytes;
    public int WriteBytes;
    public int ReadBytes;

    // The part of the transaction's shard results that came from this shard, and is still to be merged.
    public int ResultStart;
    public int ResultEnd;

    public void BeginRound() =>
        (AwaitsResult, ClaimBytes, WriteBytes, ReadBytes, ResultStart, ResultEnd) = (false, 0, 0, 0, 0, 0);
}
