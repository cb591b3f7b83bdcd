namespace K2Fast.Engine;

/// <summary>
/// The coordinator's side of a commit: it sends the commit, hears the decision, and asks a recorder about an earlier one.
/// <para>
/// The commit travels with the last writes, and participants vote straight to the recorder, so it takes one trip however many
/// shards it has. All that can refuse a commit here does so before anything is sent, while the outcome is still sure.
/// </para>
/// </summary>
internal sealed class Committer(CoreContext context, Dispatcher dispatcher, Responder responder, Causes causes)
{
    private readonly long _nameWindow = context.Settings.NameWindow;

    public long Commits { get; private set; }

    /// <summary>Takes the recorder's answer to a settle.</summary>
    /// <param name="committedAt">Zero if the name did not commit.</param>
    public static void OnSettled(Transaction settle, Timestamp committedAt)
    {
        settle.Revealed = settle.Commit.SettledAt = committedAt;
        settle.Commit.Outcome = committedAt == default ? CommitOutcome.None : CommitOutcome.CommittedEarlier;
    }

    /// <summary>Sends the commit, with the operations that are planned. A transaction that wrote nothing needs none.</summary>
    public void Commit(Transaction transaction)
    {
        // Recorders keep a name for a window after its time. An early one could not be settled, and a late one would linger.
        var now = responder.ReadClock();
        var namedAt = transaction.Commit.Name.NamedAt;
        if (!transaction.HasWrites)
        {
            dispatcher.Release(transaction);
            responder.Respond(transaction);
        }
        else if (namedAt < now - (_nameWindow / 2) || namedAt > now + (_nameWindow / 2))
        {
            responder.Abort(transaction, Refusal.NameMistimed);
        }
        else if (causes.CheckCommit(transaction) is { IsRefused: true } verdict)
        {
            responder.Abort(transaction, verdict);
        }
        else
        {
            dispatcher.Commit(transaction);
        }
    }

    /// <summary>
    /// The decision is durable, and with it any provisional version that was read, which lay earlier in the same log. The
    /// recorder finalizes the participants, so only reads are left to send again.
    /// </summary>
    public void OnCommitted(Transaction transaction)
    {
        Invariant.Require(transaction.Stage == Stage.Committing, "a decision was awaited outside a commit");
        Commits++;
        transaction.Commit.AwaitsDecision = false;
        foreach (ref var state in transaction.Shards.AsSpan())
            state = state with { WriteBytes = 0, Sequence = 0, IsReserved = false, IsHolding = false, IsProvisional = false };
    }

    /// <summary>Tells the client of the commit, once true time has passed its timestamp.</summary>
    public void Acknowledge(Transaction transaction)
    {
        Invariant.Require(transaction.Stage == Stage.Committing, "a commit was acknowledged that had not been sent");
        transaction.Commit.Outcome = CommitOutcome.Committed;
        transaction.Revealed = transaction.Id;
        responder.Respond(transaction);
    }

    /// <summary>Asks the recorder about a name, unless that lies so far ahead that the recorder would keep it too long.</summary>
    public void Settle(Transaction settle)
    {
        if (settle.Commit.Name.NamedAt > settle.Id.Nanoseconds + _nameWindow)
            responder.Abort(settle, Refusal.NameSpent);
        else
            dispatcher.Settle(settle);
    }
}
