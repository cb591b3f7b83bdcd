namespace K2Fast.Engine;

/// <summary>
/// The transactions that a recorder has aborted, so that late copies of their commits and votes cannot commit them after all. The
/// low-water mark takes over from it, but one idle transaction can hold that back for a minute, so it is small and bounded.
/// </summary>
internal sealed class Aborts(EngineSettings settings)
{
    private readonly HashSet<Timestamp> _transactions = [];
    private readonly Queue<Timestamp> _byAge = new();

    // The highest abort that was dropped for lack of room. Refusing all up to it may be needless, but lets no abort through.
    private Timestamp _floor;

    public bool MayInclude(Timestamp transaction) => transaction <= _floor || _transactions.Contains(transaction);

    public void Add(Timestamp transaction)
    {
        if (_transactions.Add(transaction))
            _byAge.Enqueue(transaction);
        if (_byAge.Count > settings.AbortsPerShard)
            _floor = Timestamp.Max(_floor, RemoveOldest());
    }

    public void ForgetBelow(long lowWater)
    {
        while (_byAge.TryPeek(out var oldest) && oldest.Nanoseconds < lowWater)
            RemoveOldest();
    }

    private Timestamp RemoveOldest()
    {
        var oldest = _byAge.Dequeue();
        _transactions.Remove(oldest);
        return oldest;
    }
}
