namespace K2Fast.Simulator;

/// <summary>The moment at which some client learned of a commit, by its acknowledgement or by reading its writes.</summary>
internal readonly record struct Disclosure(long Moment, Attempt Writer, Attempt Witness)
{
    public string How => Witness == Writer ? "had been acknowledged" : $"had been read by {Witness.Name}";
}

/// <summary>What the commits of a serial history wrote, whose writes they had read, and when each became known.</summary>
internal sealed class Lineage
{
    private readonly Dictionary<string, List<Cell>> _versions = [];
    private readonly Dictionary<Attempt, Attempt[]> _causes = [];
    private readonly Dictionary<Attempt, Disclosure> _disclosures = [];

    /// <summary>The first of each commit, in the order in which they came.</summary>
    public Disclosure[] Disclosures => [.. _disclosures.Values.OrderBy(first => (first.Moment, first.Writer.Number))];

    /// <summary>Commits are added in the order of their timestamps.</summary>
    public void Add(Attempt commit, IEnumerable<Attempt> causes, IEnumerable<(string Key, Cell Cell)> writes)
    {
        _causes[commit] = [.. causes.Distinct()];
        foreach (var (key, cell) in writes)
        {
            _versions.TryAdd(key, []);
            _versions[key].Add(cell);
        }
    }

    public void Disclose(long moment, Attempt writer, Attempt witness)
    {
        if (!_disclosures.TryGetValue(writer, out var first) || moment < first.Moment)
            _disclosures[writer] = new Disclosure(moment, writer, witness);
    }

    public bool Holds(Attempt attempt) => _causes.ContainsKey(attempt);

    /// <summary>The oldest comes first.</summary>
    public List<Cell> VersionsOf(string key) => _versions.GetValueOrDefault(key) ?? [];

    /// <summary>By rising timestamp, and then by key. An empty <paramref name="to"/> is the end of the key space.</summary>
    public List<(string Key, Cell Cell)> VersionsIn(string from, string to) =>
    [
        .. _versions
            .Where(key => Model.IsInRange(key.Key, from, to))
            .SelectMany(key => key.Value, (key, cell) => (key.Key, Cell: cell))
            .OrderBy(version => version.Cell.Writer!.Timestamp)
            .ThenBy(version => version.Key, StringComparer.Ordinal),
    ];

    /// <summary>Those whose values or deletions it read.</summary>
    public Attempt[] CausesOf(Attempt commit) => _causes[commit];
}
