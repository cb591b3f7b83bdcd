using K2Fast.Protocol;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Every core sees much the same of the oracles, and the log says it once.</summary>
internal sealed class ClockLog(ILogger logger)
{
    private const long AlarmInterval = 10 * Duration.Second;

    private readonly Lock _lock = new();
    private readonly Dictionary<string, int> _coresThatMiss = [];
    private int _coresInTrouble;
    private long _nextAlarm;

    public static string Describe(OracleStatus oracle) =>
        $"{oracle.Address} is {oracle.State}{(oracle.Detail is null ? "" : $" ({oracle.Detail})")}";

    public bool MayRaiseAlarm(long elapsed)
    {
        var next = Volatile.Read(ref _nextAlarm);
        return elapsed >= next && Interlocked.CompareExchange(ref _nextAlarm, elapsed + AlarmInterval, next) == next;
    }

    public void Alarm(string cause) => logger.ZLogError($"clock alarm: {cause}");

    public void OracleChanged(OracleStatus oracle, bool isFailing)
    {
        lock (_lock)
        {
            var cores = _coresThatMiss[oracle.Address] = _coresThatMiss.GetValueOrDefault(oracle.Address) + (isFailing ? 1 : -1);
            if (isFailing && cores == 1)
                logger.ZLogWarning($"oracle {Describe(oracle)}");
            else if (cores == 0)
                logger.ZLogInformation($"oracle {oracle.Address} is back");
        }
    }

    /// <param name="trouble">Null once it is over.</param>
    public void TroubleChanged(bool wasInTrouble, string? trouble)
    {
        lock (_lock)
        {
            _coresInTrouble += (trouble is null ? 0 : 1) - (wasInTrouble ? 1 : 0);
            if (trouble is not null && _coresInTrouble == 1)
                logger.ZLogError($"transactions are unavailable: {trouble}");
            else if (_coresInTrouble == 0)
                logger.ZLogInformation($"the clock is available again");
        }
    }
}
