namespace K2Fast.Simulator;

/// <summary>The time that a store's timestamps tell: true time, unless a node that stands alone keeps its own.</summary>
internal sealed class StoreClock(Scheduler scheduler)
{
    private long _offset = Clocks.Epoch;
    private bool _isSet;
    private long _setBackFrom;

    public long Now => scheduler.Now + _offset;

    /// <summary>A restart may set a node's own time back, as far as its log allows.</summary>
    public long Highest => Math.Max(Now, _setBackFrom);

    /// <summary>A node that keeps its own time has started.</summary>
    public void Set(long offset)
    {
        _setBackFrom = _isSet && offset < _offset ? Highest : _setBackFrom;
        (_offset, _isSet) = (offset, true);
    }

    /// <summary>Whether a time that had passed may since have come to lie in the future.</summary>
    public bool WasSetBelow(Timestamp time) => time.Nanoseconds <= _setBackFrom;
}
