using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>Raises the troubles of one core's clock. While nothing changes, it allocates nothing.</summary>
internal sealed class ClockWatch(OracleLinks oracles, ClockTroubles troubles)
{
    private const long Interval = 100 * Duration.Millisecond;

    /// <summary>An oracle is silent after one late reply, which a busy host causes now and then.</summary>
    private const long ToleratedSilence = 2 * Duration.Second;

    /// <summary>An alarm is an event, so it stays listed for long enough to be seen and scraped.</summary>
    private const long AlarmLasts = Duration.Minute;

    private const long TimeBetweenAlarms = 10 * Duration.Second;

    private readonly OracleClock _clock = oracles.Clock;
    private readonly (OracleState Told, long GoodAt, Trouble? Trouble)[] _oracles =
        new (OracleState, long, Trouble?)[oracles.Count];

    private Trouble? _unavailable, _alarm;
    private ClockTrouble _cause;
    private long _alarms;
    private long _alarmedAt;
    private long _nextLook;

    /// <param name="isServing">Until then, the clock is expected to be unavailable, and is told as a reason to wait.</param>
    public void Poll(long elapsed, bool isServing)
    {
        if (elapsed < _nextLook)
            return;
        _nextLook = elapsed + Interval;

        var isDisputed = false;
        for (var oracle = 0; oracle < _oracles.Length; oracle++)
        {
            var state = _clock.HealthOf(oracle).State;
            isDisputed |= state is OracleState.Disagrees or OracleState.Foreign;
            LookAtOracle(oracle, state, elapsed);
        }

        LookAtAlarms(elapsed, isDisputed);
        if (isServing && _clock.Trouble is var cause && cause != _cause)
        {
            _cause = cause;
            troubles.Change(ref _unavailable, oracles.Explain(cause) is { } words ? Trouble.ClockUnavailable(words) : null);
        }
    }

    private void LookAtOracle(int index, OracleState state, long elapsed)
    {
        ref var oracle = ref _oracles[index];
        if (state is OracleState.Good or OracleState.Unasked)
            oracle.GoodAt = elapsed;

        var isFailing = state is OracleState.Unreachable or OracleState.Unfit
            || (state == OracleState.Silent && elapsed - oracle.GoodAt > ToleratedSilence);
        if (isFailing && (oracle.Trouble is null || state != oracle.Told))
        {
            oracle.Told = state;
            troubles.Change(ref oracle.Trouble, Trouble.OracleUnfit(oracles.StatusOf(index)));
        }
        else if (state == OracleState.Good && oracle.Trouble is not null)
        {
            troubles.Change(ref oracle.Trouble, null);
        }
    }

    private void LookAtAlarms(long elapsed, bool isDisputed)
    {
        if (_alarms != _clock.Alarms && (_alarm is null || elapsed - _alarmedAt >= TimeBetweenAlarms))
        {
            (_alarms, _alarmedAt) = (_clock.Alarms, elapsed);
            troubles.Change(ref _alarm, Trouble.ClockAlarm(oracles.Explain(_clock.LastAlarm)));
        }
        else if (_alarm is not null && !isDisputed && elapsed - _alarmedAt > AlarmLasts)
        {
            troubles.Change(ref _alarm, null);
        }
    }
}
