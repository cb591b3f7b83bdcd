namespace K2Fast.Protocol;

/// <summary>
/// The one count of a node's native memory, and the rules that keep it under <see cref="Ceiling"/>.
/// </summary>
/// <remarks>
/// <para>
/// What the node stores (keys, versions, read marks and <see cref="LogTails"/>) may take the whole <see cref="Limit"/>. Two
/// things must go on when it has, and they share an overdraft beyond the limit. Deletes take memory until the history has passed
/// them, yet they are the only way to make room. And <see cref="Buffers"/> carry requests and replies, so they are counted apart:
/// a client that does not read its replies cannot make another's put fail.
/// </para>
/// <para>
/// Each use stops at its own mark, and the one that matters least stops first:
/// puts at the limit; deletes that free nothing at half of the overdraft; all deletes and claims at seven eighths of it; and
/// buffers at three quarters of what is left.
/// </para>
/// </remarks>
internal sealed class MemoryBudget : MemoryAccount
{
    /// <summary>Enough for a request of the largest size, which is copied several times on its way to the log.</summary>
    public const long UsualLeastOverdraft = 64 * 1024 * 1024;

    private long _excess;
    private long _refusals;
    private long _peak;
    private long _historyBytes;

    public MemoryBudget(long limit)
    {
        Limit = limit;
        Buffers = new BufferShare(this);
        LogTails = new LogTailShare(this);
    }

    public long Limit { get; set; }

    public long LeastOverdraft { get; set; } = UsualLeastOverdraft;

    public BufferShare Buffers { get; }

    public LogTailShare LogTails { get; }

    public long Used => Stored + Buffers.Used;

    public long Peak => Volatile.Read(ref _peak);

    /// <summary>All but the buffers.</summary>
    public long Stored => Charged + LogTails.Used;

    public long Overdraft => Math.Max(LeastOverdraft, Limit / 8);

    /// <summary>The most that is ever used, but for what <see cref="ForgiveExcess"/> forgives.</summary>
    public long Ceiling => Limit + Overdraft;

    /// <summary>Whether so little is left that it is worth some work to get more back.</summary>
    public bool IsTight => Stored >= Limit - (Limit / 8);

    /// <summary>Whether puts are refused.</summary>
    public bool IsExhausted => Stored >= Limit;

    /// <summary>Whether so much is old versions that there will be room again once the history has passed.</summary>
    public bool IsFilledByHistory => Volatile.Read(ref _historyBytes) >= Limit / 4;

    /// <summary>Whether deletes and claims are refused too, for keys that have no value to free.</summary>
    public bool IsOverdrawn => IsExhausted && Overdrawn >= Overdraft / 2;

    /// <summary>Whether all deletes and claims must wait until the earlier ones have given their memory back.</summary>
    public bool IsAtCeiling => IsExhausted && Overdrawn + Buffers.Used + Buffers.Reserved >= Overdraft - (Overdraft / 8);

    /// <summary>How much of the overdraft the stored data has taken.</summary>
    public long Overdrawn
    {
        get
        {
            // Memory that was forgiven is not lent again. Cores may race here, and any of their results will do.
            var beyond = Math.Max(0, Stored - Limit);
            if (beyond < _excess)
                _excess = beyond;
            return Math.Max(0, beyond - _excess);
        }
    }

    /// <summary>Writes refused for want of memory. <see cref="Used"/> may dip under the limit between one and the next.</summary>
    public long Refusals => Volatile.Read(ref _refusals);

    protected override MemoryBudget Budget => this;

    public void CountRefusal() => Interlocked.Increment(ref _refusals);

    /// <summary>Changes the estimate of how much of what is stored is old versions.</summary>
    public void AddHistory(long bytes) => Interlocked.Add(ref _historyBytes, bytes);

    public void NotePeak()
    {
        var used = Used;
        for (var peak = Peak; used > peak; peak = Peak)
            Interlocked.CompareExchange(ref _peak, used, peak);
    }

    /// <summary>
    /// If what is stored now leaves little of the overdraft, counts it as taking only half. Otherwise a node that was restarted
    /// with a lower limit could neither delete its data nor back it up.
    /// </summary>
    public void ForgiveExcess() => _excess = Stored - Limit > Overdraft / 4 * 3 ? Stored - Limit - (Overdraft / 2) : 0;
}
