using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>One core's clock, for <c>status</c>.</summary>
/// <param name="Width">Null while it has no interval.</param>
internal sealed record CoreClockReport(long? Width, ClockStatus? Status)
{
    public static CoreClockReport OwnTime { get; } = new(0, null);

    /// <summary>The clock of a core in trouble, or else the widest, with the alarms of all cores.</summary>
    public static CoreClockReport Worst(IReadOnlyList<CoreClockReport> cores)
    {
        var worst = cores.MaxBy(core => (core.Status?.Trouble is not null, core.Width ?? long.MaxValue))!;
        var alarms = cores.Sum(core => core.Status?.Alarms ?? 0);
        return worst.Status is { } status ? worst with { Status = status with { Alarms = alarms } } : worst;
    }
}
