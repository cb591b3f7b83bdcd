using K2Fast.Protocol;

namespace K2Fast.Engine;

internal enum DecisionStage
{
    /// <summary>A participant has asked or voted, but the commit has not come.</summary>
    AwaitingCommit,

    AwaitingVotes,

    /// <summary>The commit record is with the log, and from here on only the log decides.</summary>
    Logging,

    /// <summary>It is kept until every participant has finalized it durably.</summary>
    Committed,

    /// <summary>It is kept a moment, to tell the commit why, and then shrinks to one of the <see cref="Aborts"/>.</summary>
    Aborted,
}

/// <summary>What a recorder knows of one transaction.</summary>
internal sealed class Decision(MemoryBudget budget) : Pooled
{
    public const int CacheLines = 7;

    private readonly NativeBuffer _keyAtFault = new(budget.Buffers);
    private Refusal _refusal;

    public Timestamp Transaction { get; private set; }

    public DecisionStage Stage { get; private set; }

    public ushort Coordinator { get; set; }

    public CommitName Name { get; private set; }

    /// <summary>The latest epoch in which the transaction read or logged anything.</summary>
    public long Epoch { get; set; }

    /// <summary>The latest epoch in which a participant has finalized it.</summary>
    public long FinalizedIn { get; set; }

    public Verdict CauseOfAbort => new(_refusal, _keyAtFault.Span);

    /// <summary>When it last sent a message that it is waiting to have answered.</summary>
    public long SentAt { get; set; }

    /// <summary>When its coordinator last gave a sign of life.</summary>
    public long HeardAt { get; set; }

    /// <summary>The other shards that hold its writes.</summary>
    public ShardSet Participants;

    /// <summary>The participants that have yet to finalize its commit. A new owner asks all of them again.</summary>
    public ShardSet Unfinalized;

    public ShardSet Voters;

    /// <summary>The participants that have voted or pushed, and so wait to be told the outcome.</summary>
    public ShardSet Askers;

    /// <summary>The recorder's own last writes, which wait here for the votes and then ride in the commit record.</summary>
    public NativeBuffer Writes { get; } = new(budget.Buffers);

    public bool IsOpen => Stage is DecisionStage.AwaitingCommit or DecisionStage.AwaitingVotes;

    public bool HasAllVotes => Participants.IsSubsetOf(Voters);

    public void Begin(Timestamp transaction, long now)
    {
        (Transaction, Stage, Coordinator) = (transaction, DecisionStage.AwaitingCommit, Push.UnknownCoordinator);
        SentAt = HeardAt = now;
    }

    public void AwaitVotes(in CommitName name, in ShardSet others)
    {
        Invariant.Require(Stage == DecisionStage.AwaitingCommit, "a recorder took one commit twice");
        Stage = DecisionStage.AwaitingVotes;
        Name = name;
        Participants = others;
    }

    public void BeginLogging()
    {
        Invariant.Require(Stage == DecisionStage.AwaitingVotes && HasAllVotes, "a commit was logged without all its votes");
        Stage = DecisionStage.Logging;
        Unfinalized = Participants;
    }

    public void OnDurable()
    {
        Invariant.Require(Stage == DecisionStage.Logging, "a decision changed while it was being logged");
        Stage = DecisionStage.Committed;
    }

    public void RecordAbort(Verdict cause)
    {
        Invariant.Require(IsOpen && cause.IsRefused, "a transaction was aborted after its decision, or without a cause");
        Stage = DecisionStage.Aborted;
        _refusal = cause.Refusal;
        _keyAtFault.Append(cause.Detail);
    }

    public override void Reset()
    {
        Participants = Voters = Askers = default;
        Epoch = FinalizedIn = 0;
        if (Stage == DecisionStage.Aborted)
            _keyAtFault.Dispose();
    }

    public override void Dispose()
    {
        _keyAtFault.Dispose();
        Writes.Dispose();
    }
}

/// <summary>A recorder's decisions, by transaction.</summary>
internal sealed class Decisions(MemoryBudget budget) : IDisposable
{
    private readonly Pool<Decision> _pool = new(() => new Decision(budget), Decision.CacheLines);
    private readonly Dictionary<Timestamp, Decision> _byTransaction = [];

    public int Count => _pool.InUse;

    public Pool<Decision>.Enumerator GetEnumerator() => _pool.GetEnumerator();

    public Decision? Find(Timestamp transaction) => _byTransaction.TryGetValue(transaction, out var found) ? found : null;

    public Decision Add(Timestamp transaction, long now)
    {
        var decision = _pool.Rent();
        decision.Begin(transaction, now);
        _byTransaction.Add(transaction, decision);
        return decision;
    }

    /// <summary>Adds the decision that a replayed record stands for. It had all its votes, or it would not be there.</summary>
    public Decision AddLogged(in CommitRecord record, in ShardSet others)
    {
        var decision = Add(record.Transaction, CoreContext.LongAgo);
        decision.AwaitVotes(record.Name, others);
        (decision.Voters, decision.Epoch) = (others, record.Epoch);
        decision.BeginLogging();
        return decision;
    }

    public void Remove(Decision decision)
    {
        Invariant.Require(decision.Stage is DecisionStage.Committed or DecisionStage.Aborted, "an open decision was dropped");
        _byTransaction.Remove(decision.Transaction);
        _pool.Return(decision);
    }

    public void Trim() => _pool.Trim();

    public void Dispose() => _pool.Dispose();
}
