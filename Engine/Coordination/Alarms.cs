using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Transactions that wait for a moment to come. One that has moved on to another stage meanwhile is not woken.</summary>
internal sealed class Alarms
{
    private readonly PriorityQueue<(Transaction Transaction, uint Round), long> _alarms = new();

    public long Next => _alarms.TryPeek(out _, out var due) ? due : Duration.Never;

    public void Set(Transaction transaction, long due)
    {
        Invariant.Require(transaction.Stage is Stage.AwaitingTimestamp or Stage.CommitWait, "this stage waits for no alarm");
        _alarms.Enqueue((transaction, transaction.Round), due);
    }

    public Transaction? TakeDue(long elapsed)
    {
        while (Next <= elapsed)
        {
            var (transaction, round) = _alarms.Dequeue();
            if (transaction.Round == round)
                return transaction;
        }

        return null;
    }
}
