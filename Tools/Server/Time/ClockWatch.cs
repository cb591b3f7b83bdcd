using K2Fast.Clock;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>
/// Looks at one core's clock now and then, and logs what has changed. While nothing does, it allocates nothing.
/// </summary>
internal sealed class ClockWatch(OracleLinks oracles, ClockLog log)
{
    private const long Interval = 100 * Duration.Millisecond;

    private readonly OracleClock _clock = oracles.Clock;
    private readonly bool[] _isFailing = new bool[oracles.Count];
    private ClockTrouble _trouble;
    private long _alarms;
    private long _nextLook;

    /// <param name="isServing">Until then, trouble is to be expected, and is told as a reason to wait.</param>
    public void Poll(long elapsed, bool isServing)
    {
        if (elapsed < _nextLook)
            return;
        _nextLook = elapsed + Interval;

        if (_alarms != _clock.Alarms && log.MayRaiseAlarm(elapsed))
        {
            _alarms = _clock.Alarms;
            log.Alarm(oracles.Explain(_clock.LastAlarm));
        }

        for (var oracle = 0; oracle < _isFailing.Length; oracle++)
        {
            var state = _clock.HealthOf(oracle).State;
            var isFailing = state is OracleState.Unreachable or OracleState.Silent or OracleState.Unfit;
            if (isFailing != _isFailing[oracle] && (isFailing || state == OracleState.Good))
                log.OracleChanged(oracles.StatusOf(oracle), _isFailing[oracle] = isFailing);
        }

        if (isServing && _clock.Trouble is var trouble && trouble != _trouble)
        {
            log.TroubleChanged(wasInTrouble: _trouble != ClockTrouble.None, oracles.Explain(trouble));
            _trouble = trouble;
        }
    }
}
