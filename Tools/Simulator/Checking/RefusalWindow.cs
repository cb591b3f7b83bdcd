namespace K2Fast.Simulator;

/// <summary>
/// What a refused attempt may have met. An error carries no timestamp, so it may lie anywhere after the commits that were known
/// when the attempt began, and before those that began after it had ended.
/// </summary>
internal sealed class RefusalWindow(Attempt attempt, Lineage lineage, Disclosure[] disclosures)
{
    private readonly HashSet<Attempt> _known =
        [.. disclosures.TakeWhile(disclosure => disclosure.Moment < attempt.BeganAt).Select(disclosure => disclosure.Writer)];

    private readonly List<Step> _steps =
        [.. attempt.Steps.SelectMany(step => step is Step.Choice batch ? [step, .. batch.Then, .. batch.Else] : (Step[])[step])];

    /// <summary>Its own timestamp, or else one that lies below that.</summary>
    private Timestamp Earliest => _known.Select(commit => commit.Timestamp).Append(attempt.Timestamp).Max();

    /// <summary>Its keys at each place that it may have in the order. None if an earlier reply has told its timestamp.</summary>
    public IEnumerable<IEnumerable<(string Key, Cell Cell)>> States
    {
        get
        {
            if (attempt.Timestamp != default)
                return [];

            var keys = _steps.SelectMany(KeysReadBy).Distinct().ToList();
            var first = Earliest;
            var later = keys.SelectMany(VersionsOf).Select(version => version.Writer!.Timestamp).Where(time => time > first);
            return later.Prepend(first).Select(time =>
                from key in keys
                let cell = lineage.VersionsOf(key).FindLast(version => version.Writer!.Timestamp <= time)
                where cell.Writer is not null
                select (key, cell));
        }
    }

    /// <summary>An increment leaves no mark, so its shard judges it by any of the commits that have arrived so far.</summary>
    public bool MayHaveStoppedAnIncrement =>
        attempt.Error == ErrorCode.Invalid && _steps.OfType<Step.Increment>().Any(MayHaveStopped);

    private static IEnumerable<string> KeysReadBy(Step step) => step switch
    {
        Step.Add add => [add.Key],
        Step.Increment increment => [increment.Key],
        Step.Choice batch => batch.Conditions.Select(condition => condition.Key),
        _ => [],
    };

    private IEnumerable<Cell> VersionsOf(string key) =>
        lineage.VersionsOf(key).Where(version => version.Writer!.BeganAt < attempt.EndedAt);

    private bool MayHaveStopped(Step.Increment increment)
    {
        // The furthest that the value may have gone in the increment's direction. Null if it may have been no number.
        var direction = Math.Sign(increment.Amount);
        Int128? furthest = 0;
        var hasArrived = false;
        foreach (var version in VersionsOf(increment.Key))
        {
            // An expiry comes with the write that set it, and hides nothing while that may still be on its way.
            var isExpiry = version.Writer!.Kind == CallKind.Expiry;
            if (!isExpiry && version.Amount is null)
                hasArrived = _known.Contains(version.Writer);

            var next = version.Amount is { } amount ? furthest + amount : Numbers.Parse(version.At(Earliest).Value);
            var hidesOlder = hasArrived && (isExpiry ? version.Writer.Timestamp <= Earliest : version.Amount is null);
            if (hidesOlder || next is null || next * direction > furthest * direction)
                furthest = next;
        }

        return !Numbers.Fits(furthest + increment.Amount);
    }
}
