namespace K2Fast.Simulator;

/// <summary>A key's latest state, and who left it so. A deleted key has no value, and one never written has no writer.</summary>
/// <param name="Amount">If the writer only incremented the key, by how much in all.</param>
internal readonly record struct Cell(string? Value, Attempt? Writer, long? Amount = null);

/// <summary>The plain sorted map that the store must behave as, with one transaction at a time.</summary>
internal sealed class Model
{
    private readonly List<string> _keys = [];
    private readonly Dictionary<string, Cell> _cells = [];
    private readonly Stack<(string Key, Cell Before)> _undo = new();

    public bool HasUncommittedWrites => _undo.Count > 0;

    public Cell this[string key]
    {
        get => _cells.GetValueOrDefault(key);
        set
        {
            _undo.Push((key, this[key]));
            if (!_cells.ContainsKey(key))
                _keys.Insert(PlaceOf(key), key);
            _cells[key] = value;
        }
    }

    /// <summary>Deleted keys are included. An empty <paramref name="to"/> is the end of the key space.</summary>
    public List<string> KeysIn(string from, string to) => _keys[PlaceOf(from)..(to == "" ? _keys.Count : PlaceOf(to))];

    /// <summary>Returns what the transaction has left at each key that it wrote.</summary>
    public List<(string Key, Cell Cell)> Commit()
    {
        List<(string, Cell)> writes = [.. _undo.Select(write => write.Key).Distinct().Select(key => (key, this[key]))];
        _undo.Clear();
        return writes;
    }

    public void RollBack()
    {
        while (_undo.TryPop(out var write))
            _cells[write.Key] = write.Before;
    }

    private int PlaceOf(string key) => _keys.BinarySearch(key, StringComparer.Ordinal) is var place && place < 0 ? ~place : place;
}
