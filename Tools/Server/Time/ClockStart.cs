using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>
/// Finds out when a core can first commit: once true time has passed everything in the node's logs, and its issuer has given a
/// timestamp. Before that, a read could miss what the last run wrote.
/// </summary>
internal sealed class ClockStart(OracleLinks oracles, long highestTime)
{
    public const long PollInterval = 10 * Duration.Millisecond;

    private const long TimeBetweenTries = Duration.Second;
    private const long TimeBetweenReasons = 250 * Duration.Millisecond;

    private readonly OracleClock _clock = oracles.Clock;
    private readonly TaskCompletionSource _ready = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile string? _reason;
    private long? _askedAt;
    private long _nextTry;
    private long _nextReason;

    public Task Ready => _ready.Task;

    /// <summary>What the core's clock last had to wait for. Any thread may read it.</summary>
    public string? Reason => _reason;

    public void Poll()
    {
        if (Ready.IsCompleted)
            return;

        var elapsed = _clock.Elapsed;
        if (_askedAt is null && elapsed >= _nextTry && _clock.Now.Earliest > highestTime)
            _askedAt = _clock.Ask();

        var issuance = _askedAt is { } askedAt ? _clock.Issue(askedAt, out _) : Issuance.Pending;
        if (issuance == Issuance.Issued)
            _ready.SetResult();
        else if (issuance == Issuance.Unavailable)
            (_askedAt, _nextTry) = (null, elapsed + TimeBetweenTries);

        if (elapsed >= _nextReason)
            (_reason, _nextReason) = (Explain(), elapsed + TimeBetweenReasons);
    }

    private string? Explain()
    {
        if (oracles.Report().Status is { Trouble: { } trouble } status)
            return $"{trouble}; {string.Join(", ", status.Oracles.Select(ClockTroubles.Describe))}";

        var ahead = highestTime - _clock.Now.Earliest;
        return ahead > 0 ? $"the data is {SettingText.ShowTime(ahead)} ahead of the oracles' time" : null;
    }
}
