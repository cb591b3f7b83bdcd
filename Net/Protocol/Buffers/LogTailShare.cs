namespace K2Fast.Protocol;

/// <summary>The part of a <see cref="MemoryBudget"/> in which a node's primaries keep records for their replicas.</summary>
internal sealed class LogTailShare(MemoryBudget budget) : MemoryAccount
{
    private int _holders;

    public long Used => Charged;

    public long Limit => budget.Limit / 16;

    /// <summary>What each holder may keep, whatever the others take.</summary>
    public long EvenPart => Limit / Math.Max(1, Volatile.Read(ref _holders));

    protected override MemoryBudget Budget => budget;

    public void Join() => Interlocked.Increment(ref _holders);

    public void Leave() => Interlocked.Decrement(ref _holders);
}
