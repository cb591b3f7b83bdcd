using System.Globalization;

namespace K2Fast.Simulator;

/// <summary>
/// Shows that a history is strictly serializable, by running its attempts one at a time in the order of their timestamps. Those
/// that did not commit are run too, and undone, since what they read must be as consistent as anything else. Replica
/// reads of a view have no place in that order, and are held against it afterwards.
/// </summary>
internal sealed class Checker
{
    /// <summary>The moment of a read whose result no client saw.</summary>
    private const long Unseen = long.MaxValue;

    private readonly Model _model = new();
    private readonly Lineage _lineage = new();

    /// <summary>Those whose writes the attempt being run has read.</summary>
    private readonly List<Attempt> _causes = [];

    /// <param name="history">What the clients saw.</param>
    /// <param name="finalRows">All of the data, read once nothing was in flight any more.</param>
    /// <param name="writtenAt">
    /// The timestamp of a marker. It places the commits whose replies were lost. It need not be trusted, since any order that
    /// explains all that was seen will do.
    /// </param>
    /// <exception cref="Violation">The history is not strictly serializable, or the data is not what it leaves.</exception>
    public static void Check(History history, IReadOnlyList<Row> finalRows, Func<string, Timestamp> writtenAt)
    {
        var data = finalRows.ToDictionary(row => row.Key, row => row.Value);
        var checker = new Checker();
        var committed = history.Attempts.Where(attempt => HasCommitted(attempt, data, writtenAt)).ToHashSet();
        var placed = history.Attempts.Where(attempt => attempt.Timestamp != default && !attempt.ReadsView).ToList();

        // An as-of read sees the commit whose timestamp it has borrowed.
        foreach (var attempt in placed.OrderBy(attempt => (attempt.Timestamp, attempt.Kind == CallKind.AsOf)))
            checker.Replay(attempt, committed.Contains(attempt));
        checker.CheckData(data);
        checker.CheckViews(history.Attempts.Where(attempt => attempt.ReadsView));
        checker.CheckRealTimeOrder(placed.Where(attempt => attempt.Kind != CallKind.AsOf));
    }

    private static bool HasCommitted(Attempt attempt, Dictionary<string, string> data, Func<string, Timestamp> writtenAt)
    {
        if (attempt.IsReadOnly && attempt.Error == ErrorCode.Conflict)
            throw new Violation($"a read-only transaction has conflicted: {attempt}");
        if (attempt.Marker is not { } marker || !data.ContainsKey(marker))
            return false;
        if (attempt.Outcome == Ending.NotCommitted)
            throw new Violation($"a transaction that did not commit has appeared: {attempt}");

        if (attempt.Timestamp == default)
            attempt.Timestamp = writtenAt(marker);
        else if (attempt.Timestamp != writtenAt(marker))
            throw new Violation($"a transaction was applied twice, or at another time, {writtenAt(marker)}: {attempt}");
        return true;
    }

    private static string Show(Cell cell) => Step.Show(cell.Value) + (cell.Writer is null ? "" : $", left by {cell.Writer}");

    private void Replay(Attempt attempt, bool isCommitted)
    {
        _causes.Clear();
        foreach (var step in attempt.Steps)
            Replay(attempt, step, step.SeenAt);

        var isAcknowledged = attempt.Outcome == Ending.Succeeded && _model.HasUncommittedWrites;
        if (isAcknowledged && !isCommitted)
            throw new Violation($"an acknowledged commit was lost: {attempt}");
        var time = attempt.Timestamp.Nanoseconds;
        if (isAcknowledged && attempt.TrueSpan is var (start, end) && (time < start || time >= end))
            throw new Violation($"a writer's timestamp is not between its true start, {start}, and end, {end}: {attempt}");
        if (isAcknowledged)
            _lineage.Disclose(attempt.EndedAt, attempt, attempt);

        if (isCommitted)
            _lineage.Add(attempt, _causes, _model.Commit());
        else
            _model.RollBack();
    }

    private void Replay(Attempt attempt, Step step, long seenAt)
    {
        switch (step)
        {
            case Step.Get get when Read(attempt, get.Key, seenAt) != get.Value:
                throw Misread(attempt, step, get.Key);
            case Step.Scan scan:
                ReplayScan(attempt, scan);
                break;
            case Step.Put put:
                _model[put.Key] = new Cell(put.Value, attempt);
                break;
            case Step.Delete delete:
                _model[delete.Key] = new Cell(null, attempt);
                break;
            case Step.DeleteRange range:
                foreach (var key in _model.KeysIn(range.From, range.To).Where(key => Read(attempt, key, Unseen) is not null))
                    _model[key] = new Cell(null, attempt);
                break;
            case Step.Add add:
                ReplayAdd(attempt, add, add.Sum is null ? Unseen : seenAt);
                break;
            case Step.Choice choice:
                ReplayChoice(attempt, choice, choice.Held is null ? Unseen : seenAt);
                break;
        }
    }

    private void ReplayScan(Attempt attempt, Step.Scan scan)
    {
        var keys = _model.KeysIn(scan.From, scan.To);
        if (scan.IsReverse)
            keys.Reverse();

        var rows = 0;
        foreach (var key in keys.TakeWhile(_ => rows < scan.Limit))
        {
            if (Read(attempt, key, scan.SeenAt) is { } value && scan.Rows.ElementAtOrDefault(rows++) != new Row(key, value))
                throw Misread(attempt, scan, key);
        }

        if (rows < scan.Rows.Count)
            throw Misread(attempt, scan, scan.Rows[rows].Key);
    }

    private void ReplayAdd(Attempt attempt, Step.Add add, long seenAt)
    {
        if (!long.TryParse(Read(attempt, add.Key, seenAt) ?? "0", CultureInfo.InvariantCulture, out var number)
            || (add.Sum is { } sum && sum != number + add.Amount))
        {
            throw Misread(attempt, add, add.Key);
        }

        _model[add.Key] = new Cell((number + add.Amount).ToString(CultureInfo.InvariantCulture), attempt);
    }

    private void ReplayChoice(Attempt attempt, Step.Choice choice, long seenAt)
    {
        var holds = choice.Conditions.All(test => (Read(attempt, test.Key, seenAt) == test.Value) == test.IsEqual);
        if (choice.Held == !holds)
            throw new Violation($"a batch took the wrong branch: {attempt}");
        foreach (var step in holds ? choice.Then : choice.Else)
            Replay(attempt, step, seenAt);
        if (choice.IsBlind)
            _causes.Clear();
    }

    private string? Read(Attempt reader, string key, long seenAt)
    {
        var (value, writer) = _model[key];
        if (writer is not null && writer != reader)
        {
            _lineage.Disclose(seenAt, writer, reader);
            _causes.Add(writer);
        }

        return value;
    }

    private Violation Misread(Attempt attempt, Step step, string key) =>
        new($"a read is out of serial order: {step}\n  in {attempt}\n  where {key} should be {Show(_model[key])}");

    private void CheckData(Dictionary<string, string> data)
    {
        foreach (var key in _model.KeysIn("", "").Concat(data.Keys))
        {
            if (data.GetValueOrDefault(key) is var value && value != _model[key].Value)
                throw new Violation($"in the end {key} is {Step.Show(value)}, and should be {Show(_model[key])}");
        }
    }

    private void CheckViews(IEnumerable<Attempt> reads)
    {
        var checkers = reads.Select(read => (Read: read, Checker: new ViewChecker(read, _lineage, _model))).ToList();
        foreach (var (read, checker) in checkers)
        {
            foreach (var (moment, writer) in checker.Witnessed)
                _lineage.Disclose(moment, writer, read);
        }

        var disclosures = _lineage.Disclosures;
        foreach (var (read, checker) in checkers)
            checker.Check(new View(_lineage, disclosures, read));
    }

    /// <summary>Whatever begins after somebody has learned of a commit must come after that commit.</summary>
    private void CheckRealTimeOrder(IEnumerable<Attempt> byBeginning)
    {
        var disclosures = new Queue<Disclosure>(_lineage.Disclosures);
        Disclosure? latest = null;
        foreach (var attempt in byBeginning)
        {
            while (disclosures.TryPeek(out var next) && next.Moment < attempt.BeganAt)
            {
                disclosures.Dequeue();
                if (latest is null || next.Writer.Timestamp > latest.Value.Writer.Timestamp)
                    latest = next;
            }

            if (latest is { Writer: var writer, How: var how } && attempt.Timestamp <= writer.Timestamp)
                throw new Violation($"out of real-time order: {attempt}\n  precedes {writer}\n  which {how} before it began");
        }
    }
}
