namespace K2Fast.Engine;

/// <summary>
/// Runs batches: whole transactions that come in one request.
/// <para>
/// Writes that depend on nothing go out with the reads and the commit, in one round. Otherwise the first round reads all that
/// either branch needs, and claims all that either may write. The <see cref="BatchEvaluator"/> then chooses the writes, and the
/// second round commits them, which cannot conflict since their keys are claimed.
/// </para>
/// <para>
/// The engine has the whole transaction, so it retries a conflict by itself. The retry first reserves the keys that it may
/// write, and takes a timestamp above their read marks, so that a batch on a hot key does not lose for ever.
/// </para>
/// </summary>
internal sealed class BatchRunner(
    CoreContext context, TransactionTable transactions, Dispatcher dispatcher, Committer committer, Responder responder)
{
    private readonly EngineSettings _settings = context.Settings;
    private readonly BatchPlanner _planner = new(context.Layout, context.Settings);
    private readonly BatchEvaluator _evaluator = new();

    public Verdict Plan(Transaction batch)
    {
        batch.Batch.RequestBytes = batch.Operations.Length;
        return _planner.Plan(batch, reserves: false);
    }

    /// <summary>The round of reads and claims is complete: chooses the writes, and commits them.</summary>
    public void OnReadsComplete(Transaction batch)
    {
        batch.Failure = Evaluate(batch);
        batch.Plan.Clear();
        if (batch.Failure != Refusal.None)
        {
            batch.Reply.Clear();
        }
        else if (batch.Options.Mode == ReadMode.Replay)
        {
            _settings.Note(RareBranch.BatchReplayed);
            batch.Commit.Outcome = _evaluator.Writes.IsEmpty ? CommitOutcome.None : CommitOutcome.CommittedEarlier;
        }
        else
        {
            foreach (var offset in _evaluator.Writes)
                _planner.PlanChosenWrite(batch, offset);
        }

        // With no writes planned, the committer only gives up the claims, and responds.
        if (batch.IsReadOnly)
            responder.Respond(batch);
        else
            committer.Commit(batch);
    }

    /// <summary>The batch has committed, and any gets that went with the commit have been answered.</summary>
    public void OnCommitComplete(Transaction batch)
    {
        if (batch.ShardResults.Length > 0 && Evaluate(batch) is var refusal and not Refusal.None)
            responder.Abort(batch, refusal);
        else
            committer.Acknowledge(batch);
    }

    /// <summary>After a conflict, gives up this attempt and plans the next. False if there is to be none.</summary>
    public bool TryPlanRetry(Transaction batch)
    {
        Invariant.Require(batch.Stage is Stage.Reserving or Stage.Executing, "a batch that may have committed was retried");
        if (batch.Session.IsClosed || ++batch.Batch.Conflicts >= _settings.BatchAttempts)
            return false;

        _settings.Note(RareBranch.BatchRetried);
        dispatcher.Release(batch);
        batch.ResetAttempt();
        batch.Operations.Truncate(batch.Batch.RequestBytes);
        var verdict = _planner.Plan(batch, reserves: true);
        Invariant.Require(!verdict.IsRefused, "a batch that had been accepted was refused on its retry");
        return true;
    }

    /// <summary>A batch that reads its own writes can have a reply far larger than its request and results together.</summary>
    private Refusal Evaluate(Transaction batch)
    {
        var refusal = _evaluator.Evaluate(batch);
        return refusal != Refusal.None || transactions.TryHold(batch, batch.Reply.Length) ? refusal : Refusal.TooManyBytes;
    }
}
