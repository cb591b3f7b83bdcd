namespace K2Fast.Protocol;

/// <summary>
/// The one count of a node's native memory. Every core charges it, but only when a page or a buffer comes or goes, so it is
/// not contended. A charge always succeeds: work that was admitted must be able to finish, so the limit is applied at admission.
/// </summary>
internal sealed class MemoryBudget(long limit)
{
    private const long LeastOverdraft = 64 * 1024 * 1024;

    private long _used;
    private long _refusals;

    public long Limit { get; set; } = limit;

    public long Used => Volatile.Read(ref _used);

    public bool IsExhausted => Used >= Limit;

    /// <summary>
    /// So far past the limit that even the small records of deletes and claims should not be added for new keys.
    /// </summary>
    public bool IsOverdrawn => Used - Limit >= Math.Max(LeastOverdraft, Limit / 8);

    /// <summary>Writes refused for want of memory. <see cref="Used"/> may dip under the limit between one and the next.</summary>
    public long Refusals => Volatile.Read(ref _refusals);

    public void CountRefusal() => Interlocked.Increment(ref _refusals);

    public void Charge(long bytes) => Interlocked.Add(ref _used, bytes);

    public void Release(long bytes) => Interlocked.Add(ref _used, -bytes);
}
