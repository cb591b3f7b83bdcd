using K2Fast.Clock;

namespace K2Fast.Engine;

/// <summary>Receives the timeline of each transaction that began while tracing was on.</summary>
internal interface ITracer
{
    bool IsOn { get; }

    /// <param name="refusal">Why it ended, or none if it was done.</param>
    void Record(Transaction transaction, Timeline timeline, Refusal refusal);
}

/// <summary>The nanoseconds that one traced transaction has spent in each stage. It stays with the pooled record.</summary>
internal sealed class Timeline(IClock clock, ITracer tracer)
{
    private readonly long[] _spent = new long[(int)Stage.CommitWait + 1];
    private long _since;
    private bool _isRunning;

    public long this[Stage stage] => _spent[(int)stage];

    public void Start()
    {
        Array.Clear(_spent);
        (_since, _isRunning) = (clock.Elapsed, true);
    }

    public void Leave(Stage stage)
    {
        if (!_isRunning)
            return;
        var now = clock.Elapsed;
        _spent[(int)stage] += now - _since;
        _since = now;
    }

    public void End(Transaction transaction, Refusal refusal)
    {
        if (!_isRunning)
            return;
        Leave(transaction.Stage);
        _isRunning = false;
        tracer.Record(transaction, this, refusal);
    }
}
