using K2Fast.Simulator;

namespace K2Fast.Tests.Simulator;

/// <summary>Makes up a history, and puts it to the checker.</summary>
[FixtureLifeCycle(LifeCycle.InstancePerTestCase)]
internal abstract class HistoryTest
{
    /// <summary>When the final data is read.</summary>
    private const long End = 1000;

    protected HistoryTest() => History = new History(() => TrueTime);

    protected History History { get; }

    protected long TrueTime { get; set; }

    /// <summary>The markers that are there in the end, and their timestamps.</summary>
    protected Dictionary<string, Timestamp> Markers { get; } = [];

    /// <summary>The commits that the servers say their views hold.</summary>
    protected HashSet<Attempt> MeantForViews { get; } = [];

    protected static Timestamp At(long time) => new(time, 1);

    protected Attempt Begin(CallKind kind, long? time, Step[] steps)
    {
        var attempt = History.Begin(kind);
        attempt.Timestamp = time is { } known ? At(known) : default;
        Array.ForEach(steps, attempt.Record);
        return attempt;
    }

    protected void Reader(long time, params Step[] steps) => Begin(CallKind.ReadOnly, time, steps).Succeed(At(time));

    protected Attempt Writer(long? time, params Step[] steps)
    {
        var attempt = Begin(CallKind.Explicit, time, steps);
        attempt.Marker = Habits.Marker(attempt, beside: null);
        attempt.Record(new Step.Put(attempt.Marker, ""));
        return attempt;
    }

    protected void Commit(Attempt attempt)
    {
        attempt.Succeed(attempt.Timestamp);
        Markers[attempt.Marker!] = attempt.Timestamp;
    }

    /// <summary>Why the history fails, given the data that it ended with besides its markers, or null.</summary>
    protected string? Verdict(params Row[] data) => VerdictOf(() => Check(data));

    protected Lineage Check(params Row[] data)
    {
        Row[] rows = [.. data, .. Markers.Keys.Select(key => new Row(key, ""))];
        return Checker.Check(History, rows, key => Markers[key], (commit, _) => MeantForViews.Contains(commit), At(End));
    }

    protected static string? VerdictOf(Action check)
    {
        try
        {
            check();
            return null;
        }
        catch (Violation violation)
        {
            return violation.Message;
        }
    }
}
