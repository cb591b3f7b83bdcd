using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Describes transactions for an operator. It tells of no key and no value.</summary>
internal static class TransactionReport
{
    public static TransactionStatus[] Oldest(Transactions transactions, int core, long now)
    {
        var youngestFirst = new PriorityQueue<Transaction, long>();
        foreach (var transaction in transactions)
        {
            if (transaction.Stage == Stage.Failed)
                continue;
            if (youngestFirst.Count < NodeStatus.LongestList)
                youngestFirst.Enqueue(transaction, -transaction.BeganAt);
            else
                youngestFirst.EnqueueDequeue(transaction, -transaction.BeganAt);
        }

        return
        [
            .. from item in youngestFirst.UnorderedItems
               let open = item.Element
               orderby open.BeganAt
               select new TransactionStatus(
                   core, open.Id == default ? null : open.Id.ToString(), (now - open.BeganAt) / (double)Duration.Millisecond,
                   KindOf(open), WaitOf(open.Stage), open.WrittenBytes, open.HoldsOthersUp),
        ];
    }

    public static string KindOf(Transaction transaction) => transaction switch
    {
        { Header.Kind: RequestKind.Settle } => "settle",
        _ when transaction.Has(RequestOptions.Pinned) => "pinned",
        _ when transaction.Has(RequestOptions.Replica) => "replica",
        { IsBatch: true } => "batch",
        { IsReadOnly: true } => "read-only",
        _ => "read-write",
    };

    private static string WaitOf(Stage stage) => stage switch
    {
        Stage.Idle => "client",
        Stage.AwaitingTimestamp => "timestamp",
        Stage.Reserving or Stage.Executing => "shards",
        Stage.CommitWait => "commit wait",
        _ => "decision",
    };
}
