using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>Every core has its own view of the oracles. A trouble stays on the node's list while any core has it.</summary>
internal sealed class ClockTroubles(TroubleList troubles)
{
    private readonly Lock _lock = new();
    private readonly List<Trouble> _ofAllCores = [];

    public static string Describe(OracleStatus oracle) =>
        $"{oracle.Address} is {oracle.State}{(oracle.Detail is null ? "" : $" ({oracle.Detail})")}";

    /// <summary>Replaces one of a core's troubles with another of the same kind and subject. Either may be null.</summary>
    public void Change(ref Trouble? own, Trouble? next)
    {
        lock (_lock)
        {
            if (own is not null)
                _ofAllCores.Remove(own);
            if (next is not null)
                _ofAllCores.Add(next);

            var changed = next ?? own!;
            own = next;
            if (_ofAllCores.FindLast(each => (each.Kind, each.Subject) == (changed.Kind, changed.Subject)) is { } latest)
                troubles.Raise(latest);
            else
                troubles.Clear(changed.Kind, changed.Subject);
        }
    }
}
