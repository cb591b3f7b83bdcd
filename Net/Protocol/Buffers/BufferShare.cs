namespace K2Fast.Protocol;

/// <summary>
/// The part of a <see cref="MemoryBudget"/> that holds requests and replies on their way: in connections, coordinators, messages
/// between cores, and records that wait for a flush.
/// </summary>
internal sealed class BufferShare(MemoryBudget budget) : MemoryAccount
{
    public long Used => Charged;

    /// <summary>Three quarters of the overdraft, or as much of it as deletes have left.</summary>
    public long Limit => budget.Overdraft - Math.Max(budget.Overdraft / 4, budget.Overdrawn);

    /// <summary>The bytes that are left. Negative if the share is overdrawn.</summary>
    public long Room => Limit - Used;

    /// <summary>Whether clients that hold buffers already must wait, so that the rest of the share serves the others.</summary>
    public bool IsCrowded => Used >= Limit / 3;

    /// <summary>Idle buffers are freed before the share <see cref="IsCrowded"/>, so that they hold nobody up.</summary>
    public override bool IsScarce => Used >= Limit / 6;

    protected override MemoryBudget Budget => budget;
}
