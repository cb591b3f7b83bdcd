using System.Diagnostics.CodeAnalysis;
using K2Fast.Clock;

namespace K2Fast.Engine;

/// <summary>
/// Gets transactions their timestamps. One may have to wait for an oracle, in a queue, or for the clock to pass its
/// <see cref="Transaction.TimestampFloor"/>, on an alarm.
/// </summary>
internal sealed class Timestamper(CoreContext context, Responder responder, Alarms alarms)
{
    private readonly IClock _clock = context.Clock;
    private readonly Queue<(Transaction Transaction, uint Round)> _awaitingOracle = context.AwaitingOracle;

    /// <summary>False if the transaction now waits, or has been aborted because the clock is unavailable.</summary>
    public bool TryIssue(Transaction transaction, out Timestamp timestamp)
    {
        timestamp = default;
        transaction.Enter(Stage.AwaitingTimestamp);
        transaction.AskedAt = _clock.Ask();
        var issuance = _awaitingOracle.Count > 0 ? Issuance.Pending : _clock.Issue(transaction.AskedAt, out timestamp);
        if (issuance != Issuance.Pending)
            return TryUse(transaction, issuance, timestamp);
        _awaitingOracle.Enqueue((transaction, transaction.Round));
        return false;
    }

    /// <summary>Takes the next transaction whose wait for an oracle has ended with a timestamp.</summary>
    public bool TryTakeIssued([NotNullWhen(true)] out Transaction? transaction, out Timestamp timestamp)
    {
        while (_awaitingOracle.TryPeek(out var first))
        {
            transaction = first.Transaction;
            if (transaction.Round != first.Round)
            {
                // It was aborted while it waited.
                _awaitingOracle.Dequeue();
                continue;
            }

            var issuance = _clock.Issue(transaction.AskedAt, out timestamp);
            if (issuance == Issuance.Pending)
                break;
            _awaitingOracle.Dequeue();
            if (TryUse(transaction, issuance, timestamp))
                return true;
        }

        (transaction, timestamp) = (null, default);
        return false;
    }

    private bool TryUse(Transaction transaction, Issuance issuance, Timestamp timestamp)
    {
        if (issuance == Issuance.Unavailable)
        {
            responder.Abort(transaction, Refusal.ClockUnavailable);
            return false;
        }

        if (timestamp > transaction.TimestampFloor)
            return true;
        context.Settings.Note(RareBranch.WaitedForTimestamp);
        alarms.Set(transaction, transaction.AskedAt + (transaction.TimestampFloor.Nanoseconds - timestamp.Nanoseconds) + 1);
        return false;
    }
}
