namespace K2Fast.Simulator;

/// <summary>
/// A set of whole commits that a replica read may have seen. With each it holds those that it read from, and those that were
/// known when it began.
/// </summary>
internal sealed class View
{
    private readonly Lineage _lineage;
    private readonly Disclosure[] _disclosures;
    private readonly Dictionary<Attempt, Reason> _members;

    // So many of the disclosures have been taken in.
    private int _disclosed;

    /// <summary>The least that a read must show.</summary>
    public View(Lineage lineage, Disclosure[] disclosures, Attempt read)
    {
        (_lineage, _disclosures, _members) = (lineage, disclosures, []);
        var pending = new Stack<(Attempt, Reason)>();
        for (var moment = read.ShowsAllBefore; IsNextDisclosureBefore(moment); _disclosed++)
            pending.Push((disclosures[_disclosed].Writer, new Reason($"{disclosures[_disclosed].How} early enough", null)));
        Include(pending);
    }

    private View(View other) =>
        (_lineage, _disclosures, _members, _disclosed) =
            (other._lineage, other._disclosures, new(other._members), other._disclosed);

    /// <summary>The place of the newest of these versions that it holds, or -1.</summary>
    public int Newest(List<Cell> versions) => versions.FindLastIndex(version => _members.ContainsKey(version.Writer!));

    /// <summary>What its members among these versions leave.</summary>
    public Cell Fold(List<Cell> versions) => versions.Where(version => _members.ContainsKey(version.Writer!)).Aggregate(
        Cell.Unwritten,
        (cell, next) => next.Amount is { } amount ? cell.At(next.Writer!.Timestamp).Plus(amount, next.Writer) : next);

    /// <summary>The least view that holds this one, and some commits that the read has shown at a key.</summary>
    public View With(IEnumerable<Attempt> commits, string key)
    {
        var wider = new View(this);
        var reason = new Reason($"is shown at {key}", null);
        wider.Include(new(commits.Select(commit => (commit, reason))));
        return wider;
    }

    /// <summary>Why a member is one.</summary>
    public string Justify(Attempt commit) =>
        _members[commit] is { Because: { } other } reason
            ? $"{reason.Text} {other}\n  which {Justify(other)}"
            : _members[commit].Text;

    private bool IsNextDisclosureBefore(long moment) =>
        _disclosed < _disclosures.Length && _disclosures[_disclosed].Moment < moment;

    private void Include(Stack<(Attempt Commit, Reason Reason)> pending)
    {
        while (pending.TryPop(out var next))
        {
            if (!_members.TryAdd(next.Commit, next.Reason))
                continue;
            for (; IsNextDisclosureBefore(next.Commit.BeganAt); _disclosed++)
                pending.Push((_disclosures[_disclosed].Writer, new Reason("was known before the beginning of", next.Commit)));
            foreach (var cause in _lineage.CausesOf(next.Commit))
                pending.Push((cause, new Reason("was read by", next.Commit)));
        }
    }

    private readonly record struct Reason(string Text, Attempt? Because);
}
