using System.Diagnostics.Tracing;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>One event for each transaction, with its phases, while a listener such as <c>dotnet-trace</c> is on.</summary>
[EventSource(Name = ProviderName)]
internal sealed class TransactionEvents : EventSource, ITracer
{
    public const string ProviderName = "K2Fast-Transactions";

    private const int TransactionId = 1;

    private TransactionEvents()
    {
    }

    public static TransactionEvents Log { get; } = new();

    public bool IsOn => IsEnabled(EventLevel.Informational, EventKeywords.None);

    [NonEvent]
    public void Record(Transaction transaction, Timeline timeline, Refusal refusal)
    {
        var outcome = refusal switch
        {
            Refusal.None => transaction.Commit.Outcome == CommitOutcome.Committed ? "committed" : "read",
            Refusal.RolledBack => "rolled_back",
            _ => refusal.Code().Name(),
        };
        Transaction(
            TransactionReport.KindOf(transaction), outcome, transaction.Id.Nanoseconds, transaction.Shards.Count,
            transaction.Batch.Conflicts, In(Stage.Idle), In(Stage.AwaitingTimestamp), In(Stage.Reserving), In(Stage.Executing),
            In(Stage.Committing) + In(Stage.Confirming) + In(Stage.Settling), In(Stage.CommitWait));

        double In(Stage stage) => timeline[stage] / (double)Duration.Microsecond;
    }

    private static unsafe EventData Field<T>(T* value) where T : unmanaged =>
        new() { DataPointer = (nint)value, Size = sizeof(T) };

    private static unsafe EventData Field(char* text, int length) =>
        new() { DataPointer = (nint)text, Size = (length + 1) * sizeof(char) };

    /// <summary>The parameters name the event's fields. The overloads that take them as they are would allocate.</summary>
    [Event(TransactionId, Level = EventLevel.Informational)]
    private unsafe void Transaction(
        string kind, string outcome, long timestamp, int shards, int retries,
        double clientUs, double timestampUs, double reserveUs, double executeUs, double commitUs, double commitWaitUs)
    {
        fixed (char* kindText = kind, outcomeText = outcome)
        {
            ReadOnlySpan<EventData> fields =
            [
                Field(kindText, kind.Length), Field(outcomeText, outcome.Length), Field(&timestamp), Field(&shards),
                Field(&retries), Field(&clientUs), Field(&timestampUs), Field(&reserveUs), Field(&executeUs), Field(&commitUs),
                Field(&commitWaitUs),
            ];
            fixed (EventData* first = fields)
                WriteEventCore(TransactionId, fields.Length, first);
        }
    }
}
