using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>What a transaction is waiting for.</summary>
internal enum Stage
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

    /// <summary>For the recorder to answer for a name.</summary>
    Settling,

    /// <summary>For true time to pass all that its reply reveals.</summary>
    CommitWait,
}

/// <summary>
/// One operation for some shards, taken from the request at <paramref name="Offset"/>. A claim goes as
/// <see cref="OperationKind.GetForUpdate"/>, apart from its read.
/// </summary>
/// <param name="Size">Its size in a message.</param>
internal readonly record struct Errand(OperationKind Kind, Reach Reach, int Offset, int Size)
{
    /// <summary>Of an errand about one key.</summary>
    public int Shard => Reach.First;

    public bool IsReservation => Kind is OperationKind.Reserve or OperationKind.ReserveRange;

    public bool IsFor(int shard) => Reach.Includes(shard);
}

/// <summary>A transaction's dealings with one shard.</summary>
internal struct Leg
{
    public ushort Shard;

    /// <summary>How many rounds have brought it writes.</summary>
    public uint Sequence;

    /// <summary>It has been sent writes, or has found keys to delete, and so takes part in the commit.</summary>
    public bool HasWrites;

    /// <summary>It may hold reservations that have not become claims yet.</summary>
    public bool IsReserved;

    /// <summary>It may hold claims or intents.</summary>
    public bool IsHolding;

    // This round.
    public bool AwaitsResult;
    public int ClaimBytes;
    public int WriteBytes;
    public int ReadBytes;

    // The part of the transaction's results that came from this shard, and is still to be merged.
    public int ResultStart;
    public int ResultEnd;

    public void BeginRound() =>
        (AwaitsResult, ClaimBytes, WriteBytes, ReadBytes, ResultStart, ResultEnd) = (false, 0, 0, 0, 0, 0);
}

/// <summary>A coordinator's record of one transaction. Nothing of it is durable.</summary>
internal sealed class Transaction(MemoryBudget budget) : Pooled
{
    public const int CacheLines = 12;

    private KeyExcerpt _heldKey;
    private bool _hasHeldKey;

    public Session Session { get; set; } = null!;

    /// <summary>The header of its first request, but with the call and the name of its latest.</summary>
    public RequestHeader Header;

    public Stage Stage { get; private set; }

    /// <summary>
    /// Rises with every change of stage and is never reset, so that late answers and timers can be told from fresh ones.
    /// </summary>
    public uint Round { get; private set; }

    /// <summary>Its timestamp, or zero before it has one.</summary>
    public Timestamp Id { get; set; }

    /// <summary>Its timestamp must be above this.</summary>
    public Timestamp Above { get; set; }

    /// <summary>The provisional timestamp that its reservations go by.</summary>
    public Timestamp Reservation { get; set; }

    public bool MustReserve { get; set; }

    public bool IsReadOnly { get; set; }

    public bool HasRecorder { get; set; }

    /// <summary>The planned round is the last, and carries the commit.</summary>
    public bool WantsCommit { get; set; }

    public bool AwaitsDecision { get; set; }

    public int AwaitedResults { get; set; }

    public int Attempts { get; set; }

    public long WrittenBytes { get; set; }

    public long ClaimedBytes { get; set; }

    /// <summary>What it adds to its coordinator's count of bytes held.</summary>
    public long HeldBytes { get; set; }

    public long AskedAt { get; set; }

    public long SentAt { get; set; }

    /// <summary>The newest timestamp that its reply reveals.</summary>
    public Timestamp Revealed { get; set; }

    /// <summary>The latest epoch of any version that it has read.</summary>
    public long Epoch { get; set; }

    /// <summary>For a replica read, what it reads below, once that has been chosen.</summary>
    public Timestamp ViewedAt { get; set; }

    /// <summary>When its latest request came.</summary>
    public long RequestedAt { get; set; }

    /// <summary>How long that request may wait for shards. With 0, for the transaction's lifetime.</summary>
    public uint TimeoutMs { get; set; }

    /// <summary>Null until a shard first reports that a read of this record is blocked.</summary>
    public Obstacle? Obstacle { get; set; }

    /// <summary>By the <see cref="Observer"/>'s time, as is <see cref="AcceptedAt"/>, which is of its latest request.</summary>
    public long BeganAt { get; set; }

    public long AcceptedAt { get; set; }

    /// <summary>Null until the record is first traced.</summary>
    public Timeline? Timeline { get; set; }

    public Refusal Failure { get; set; }

    public ReplyOptions ReplyOptions { get; set; }

    /// <summary>The operations of its request, and after <see cref="RequestBytes"/> the puts that its adds came to.</summary>
    public NativeBuffer Request { get; } = new(budget.Buffers);

    public int RequestBytes { get; set; }

    public NativeBuffer Results { get; } = new(budget.Buffers);

    /// <summary>The body of its reply or, after a <see cref="Failure"/>, the key at fault.</summary>
    public NativeBuffer Reply { get; } = new(budget.Buffers);

    public List<Errand> Plan { get; } = Lists.Small<Errand>();

    public List<Leg> Legs { get; } = Lists.Small<Leg>();

    public bool IsBatch => Header.Kind == RequestKind.Batch;

    public bool IsInteractive => Header.Kind == RequestKind.Step;

    /// <summary>It reads at a timestamp that is not its own.</summary>
    public bool IsBorrowing => Has(RequestOptions.AsOf | RequestOptions.Replay);

    /// <summary>
    /// An as-of read may borrow a live writer's timestamp, so it reads and marks just above it: that writer's intents are then
    /// waited for, and its further writes conflict.
    /// </summary>
    public Timestamp ReadsBelow => Has(RequestOptions.AsOf) ? Snapshot.Successor : Snapshot;

    /// <summary>The timestamp that its client is told.</summary>
    public Timestamp Snapshot => IsBorrowing ? Header.At : Has(RequestOptions.Replica) ? ViewedAt : Id;

    public bool HasWrites => WrittenBytes > 0;

    /// <summary>Itself: a settlement or a replay only tells of another's commit.</summary>
    public bool HasCommitted => (ReplyOptions & ReplyOptions.Committed) != 0 && Revealed == Id;

    public bool IsRoundComplete => AwaitedResults == 0 && !AwaitsDecision;

    public bool HoldsOthersUp
    {
        get
        {
            foreach (ref var leg in Legs.AsSpan())
            {
                if (leg.IsHolding || leg.IsReserved)
                    return true;
            }

            return false;
        }
    }

    /// <summary>For an operator: the first key that one of its answered steps wrote or claimed.</summary>
    public KeyExcerpt? HeldKey => _hasHeldKey ? _heldKey : null;

    public bool Has(RequestOptions anyOf) => (Header.Options & anyOf) != 0;

    public void Enter(Stage stage)
    {
        Timeline?.Leave(Stage);
        Stage = stage;
        Round++;
        AwaitedResults = 0;
        AwaitsDecision = false;
    }

    public Operation OperationAt(int offset) => Operation.Read(Request.Span[offset..]);

    /// <summary>Finds or adds the leg. The reference is good until another is added.</summary>
    public ref Leg LegTo(int shard)
    {
        foreach (ref var leg in Legs.AsSpan())
        {
            if (leg.Shard == shard)
                return ref leg;
        }

        Legs.Add(new Leg { Shard = (ushort)shard });
        return ref Legs.AsSpan()[^1];
    }

    /// <summary>Takes the next of the results that came from a shard.</summary>
    public Operation TakeResult(ref Leg leg)
    {
        var result = Operation.Read(Results.Span[leg.ResultStart..leg.ResultEnd]);
        leg.ResultStart += result.Bytes.Length;
        return result;
    }

    /// <summary>Forgets an attempt, and keeps its request.</summary>
    public void ResetAttempt()
    {
        Above = Reservation = Revealed = ViewedAt = default;
        MustReserve = WantsCommit = _hasHeldKey = false;
        WrittenBytes = ClaimedBytes = Epoch = 0;
        ReplyOptions = ReplyOptions.None;
        Legs.Clear();
        Plan.Recycle();
        Results.Clear();
        Reply.Clear();
    }

    /// <summary>Forgets a request that has been answered, and waits for the next.</summary>
    public void ResetRequest()
    {
        if (!_hasHeldKey && WrittenBytes + ClaimedBytes > 0)
            NoteHeldKey();
        Enter(Stage.Idle);
        Plan.Recycle();
        Request.Clear();
        Results.Clear();
        Reply.Clear();
    }

    public override void Reset()
    {
        ResetAttempt();
        ResetRequest();
        Session = null!;
        IsReadOnly = HasRecorder = false;
        Attempts = 0;
        Failure = Refusal.None;
    }

    public override void Dispose()
    {
        Request.Dispose();
        Results.Dispose();
        Reply.Dispose();
    }

    private void NoteHeldKey()
    {
        foreach (ref var errand in Plan.AsSpan())
        {
            if (errand.Kind is OperationKind.Put or OperationKind.Delete or OperationKind.DeleteRange
                or OperationKind.GetForUpdate)
            {
                _heldKey.Set(OperationAt(errand.Offset).Key);
                _hasHeldKey = true;
                return;
            }
        }
    }
}
