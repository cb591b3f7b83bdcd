namespace K2Fast.Simulator;

/// <summary>
/// Checks a fresh or stale replica read. It need not be serializable with the writers, but there must be one <see cref="View"/>
/// in which every key has the value that the read saw there.
/// </summary>
internal sealed class ViewChecker
{
    private readonly Attempt _read;
    private readonly List<Sighting> _sightings = [];
    private string? _firstDeadEnd;

    /// <param name="model">Knows every key that was ever written.</param>
    public ViewChecker(Attempt read, Lineage lineage, Model model)
    {
        _read = read;
        foreach (var step in read.Steps)
        {
            foreach (var (key, value) in Shown(step, model))
                _sightings.Add(new Sighting(key, value, step.SeenAt, lineage.VersionsOf(key)));
        }
    }

    /// <summary>The commits that it has seen beyond doubt, since no other wrote the same, and when.</summary>
    public IEnumerable<(long Moment, Attempt Writer)> Witnessed =>
        from sighting in _sightings
        where sighting.Value is not null && !sighting.IsSum
        let writers = WritersAfter(-1, sighting)
        where writers.Count == 1
        select (sighting.SeenAt, writers[0]);

    /// <param name="least">What it must show in any case.</param>
    /// <param name="isMeant">Whether a commit is meant to be in its view. That decides only among the parts of a sum.</param>
    /// <exception cref="Violation">No view explains it.</exception>
    public void Check(View least, Func<Attempt, bool> isMeant)
    {
        foreach (var count in _read.Steps.OfType<Step.Count>())
            CheckCount(count);
        foreach (var sum in _sightings.Where(sighting => sighting.IsSum))
        {
            var writers = sum.Versions.Select(version => version.Writer!);
            least = least.With(writers.Where(writer => IsInTime(writer, sum) && isMeant(writer)), sum.Key);
        }

        if (!CanWiden(least))
            throw new Violation($"no view explains a replica read: {_read}\n  {_firstDeadEnd}");
    }

    /// <summary>A number does not tell which keys a view holds, so the workload also scans what it counts.</summary>
    private void CheckCount(Step.Count count)
    {
        var scan = _read.Steps.OfType<Step.Scan>()
            .First(whole => (whole.From, whole.To, whole.Limit) == (count.From, count.To, int.MaxValue));
        if (scan.Rows.Count != count.Keys)
            throw new Violation($"a replica read counts {count.Keys} keys where it scanned {scan.Rows.Count}: {_read}");
    }

    private IEnumerable<(string Key, string? Value)> Shown(Step step, Model model) => step switch
    {
        Step.Get get => [(get.Key, get.Value)],
        Step.Scan scan => Shown(scan, model),
        Step.Choice batch => batch.Then.SelectMany(inner => Shown(inner, model)),
        _ => [],
    };

    /// <summary>Its rows, and the absence of every other key as far as it got.</summary>
    private List<(string Key, string? Value)> Shown(Step.Scan scan, Model model)
    {
        var keys = model.KeysIn(scan.From, scan.To);
        if (scan.IsReverse)
            keys.Reverse();

        List<(string, string?)> shown = [];
        var rows = 0;
        foreach (var key in keys.TakeWhile(_ => rows < scan.Limit))
            shown.Add((key, rows < scan.Rows.Count && scan.Rows[rows].Key == key ? scan.Rows[rows++].Value : null));
        return rows == scan.Rows.Count
            ? shown
            : throw new Violation($"a replica read has a row that is misplaced or was never written, {scan.Rows[rows]}: {_read}");
    }

    /// <summary>
    /// Whether the view, or a wider one, explains the read. Absences and counters may be the work of several commits, so it tries
    /// each, beginning with the key that leaves the least choice.
    /// </summary>
    private bool CanWiden(View view)
    {
        (string Key, List<Attempt> Writers)? narrowest = null;
        foreach (var sighting in _sightings)
        {
            if (sighting.IsSum)
            {
                if (view.ValueOf(sighting.Versions) is var sum && sum == sighting.Value)
                    continue;
                _firstDeadEnd ??= $"it shows {sighting.Key} as {Step.Show(sighting.Value)}, where its view has {Step.Show(sum)}";
                return false;
            }

            var newest = view.Newest(sighting.Versions);
            if ((newest < 0 ? null : sighting.Versions[newest].Value) == sighting.Value)
                continue;

            var writers = WritersAfter(newest, sighting);
            if (writers.Count == 0)
            {
                _firstDeadEnd ??= DeadEnd(view, sighting, newest);
                return false;
            }

            if (narrowest is null || writers.Count < narrowest.Value.Writers.Count)
                narrowest = (sighting.Key, writers);
        }

        return narrowest is not var (key, choices) || choices.Exists(writer => CanWiden(view.With([writer], key)));
    }

    /// <summary>Those that wrote what was seen, later than the version at that place, and not too late for the read.</summary>
    private List<Attempt> WritersAfter(int place, Sighting sighting) =>
    [
        .. from version in sighting.Versions.Skip(place + 1)
           let writer = version.Writer!
           where version.Value == sighting.Value && IsInTime(writer, sighting)
           select writer,
    ];

    private bool IsInTime(Attempt writer, Sighting sighting) =>
        writer.BeganAt < sighting.SeenAt && writer.Timestamp <= _read.Timestamp;

    private string DeadEnd(View view, Sighting sighting, int newest) =>
        $"it shows {sighting.Key} as {Step.Show(sighting.Value)}, "
        + (sighting.Value is not null && WritersAfter(-1, sighting).Count == 0
            ? "which no commit below its timestamp had written"
            : $"and so misses {sighting.Versions[newest].Writer}\n  which {view.Justify(sighting.Versions[newest].Writer!)}");

    private sealed record Sighting(string Key, string? Value, long SeenAt, List<Cell> Versions)
    {
        public bool IsSum { get; } = Versions.Exists(version => version.Amount is not null);
    }
}
