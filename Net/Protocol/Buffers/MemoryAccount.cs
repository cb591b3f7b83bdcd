namespace K2Fast.Protocol;

/// <summary>
/// A count of native memory: a node's <see cref="MemoryBudget"/>, or one of its parts. Every core charges it, but only when a
/// page or a buffer comes or goes, so it is not contended. A charge always succeeds, since work that was admitted must be able to
/// finish. The limits are applied at admission.
/// </summary>
internal abstract class MemoryAccount
{
    private long _charged;

    /// <summary>Whether an emptied buffer should be freed, and not kept for its next use.</summary>
    public virtual bool IsScarce => false;

    protected long Charged => Volatile.Read(ref _charged);

    /// <summary>The whole that it counts towards.</summary>
    protected abstract MemoryBudget Budget { get; }

    public void Charge(long bytes)
    {
        Interlocked.Add(ref _charged, bytes);
        Budget.NotePeak();
    }

    public void Release(long bytes) => Interlocked.Add(ref _charged, -bytes);
}
