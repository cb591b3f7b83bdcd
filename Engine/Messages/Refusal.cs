using System.Runtime.InteropServices;
using System.Text;

namespace K2Fast.Engine;

/// <summary>Why the engine said no. It travels as one byte, and becomes words only if it reaches a client.</summary>
internal enum Refusal : byte
{
    None,

    // The request itself.
    Malformed,
    EmptyKey,
    KeyTooLarge,
    BoundTooLarge,
    ValueTooLarge,
    RequestTooLarge,
    RangesTooLarge,
    TooManyOperations,
    TransactionTooLarge,
    ResultsTooLarge,
    ReadOnly,
    NoSuchTransaction,
    TransactionBusy,
    WrongRecorder,
    NotANumber,
    Overflow,
    AsOfFuture,
    NameMistimed,
    Denied,
    PinDenied,
    SettleDenied,

    // The order of transactions.
    ReadByLater,
    PerhapsReadByLater,
    OwnerChanged,
    WritesLost,
    Abandoned,
    RolledBack,
    TooOld,
    HistoryGone,
    ViewTooOld,
    ClientSilent,
    PinSilent,
    NodeUnheard,
    AbortedLongAgo,
    KeyHeld,

    // The commit's name.
    NameRefused,
    NameSpent,
    CommitUnanswered,

    // The node.
    ClockUnavailable,
    ClockAhead,
    ReplicaBehind,
    ShardUnavailable,
    Stopping,
    TooManyTransactions,
    ShareOfTransactions,
    TooManyBytes,
    TooManyClients,
    TooManyLanes,
    LogBacklogged,
    MemoryFull,
    ShardFull,
    DiskFull,
    DeletesTooLarge,
    TooManyDeletions,

    // Nodes of different versions exchange these numbers, so new ones go at the end.
    UnknownOperation,
    UnknownRequest,
    OutOfBounds,
    EmptyBounds,
    HistoryFull,

    /// <summary>A shard leaves a batch to its coordinator, which is to run it with a round of reads and claims.</summary>
    Declined,
    BadExpiry,
    EmptyRange,
    AfterFuture,
    NoSuchFeed,
    Cancelled,
    TooManyWatches,
    FeedBehind,
    FeedMoved,
    Unreadable,
    CompactionBehind,
    LayoutChanged,

    /// <summary>It never leaves the shard: the writes wait, and go on by themselves.</summary>
    Throttled,
    NotResolved,
}

/// <summary>Yes, or a refusal along with what its text is to name.</summary>
internal readonly ref struct Verdict(Refusal refusal, ReadOnlySpan<byte> detail = default)
{
    // With a span in place of these, it would be too large to be returned in registers.
    private readonly ref readonly byte _detail = ref MemoryMarshal.GetReference(detail);
    private readonly int _detailLength = detail.Length;

    public Refusal Refusal { get; } = refusal;

    /// <summary>What fills the gap in the refusal's <see cref="RefusalText"/>: the key at fault, a figure, or nothing.</summary>
    public ReadOnlySpan<byte> Detail => MemoryMarshal.CreateReadOnlySpan(in _detail, _detailLength);

    public static Verdict Accepted => default;

    public bool IsRefused => Refusal != Refusal.None;

    /// <param name="oldest">The oldest time that can be read, in nanoseconds.</param>
    public static Verdict HistoryGone(long oldest) => new(Refusal.HistoryGone, BitConverter.GetBytes(oldest));

    /// <inheritdoc cref="HistoryGone"/>
    public static Verdict FeedBehind(long oldest) => new(Refusal.FeedBehind, BitConverter.GetBytes(oldest));

    /// <param name="failure">What the runs have said, which names the file.</param>
    public static Verdict Unreadable(string failure) => new(Refusal.Unreadable, Encoding.UTF8.GetBytes(failure));

    /// <summary>Names the number of an operation or a request that this version does not have.</summary>
    public static Verdict Unknown(Refusal refusal, byte kind) => new(refusal, Encoding.UTF8.GetBytes($"{kind}"));

    public static implicit operator Verdict(Refusal refusal) => new(refusal);
}
