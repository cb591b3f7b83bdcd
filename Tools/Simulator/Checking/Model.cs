namespace K2Fast.Simulator;

/// <summary>The plain sorted map that the store must behave as, with one transaction at a time.</summary>
internal sealed class Model
{
    private readonly List<string> _keys = [];
    private readonly Dictionary<string, Cell> _cells = [];
    private readonly Stack<(string Key, Cell Before)> _undo = new();

    public bool HasUncommittedWrites => _undo.Count > 0;

    public Cell this[string key]
    {
        get => _cells.GetValueOrDefault(key, Cell.Unwritten);
        set
        {
            _undo.Push((key, this[key]));
            if (!_cells.ContainsKey(key))
                _keys.Insert(PlaceOf(key), key);
            _cells[key] = value;
        }
    }

    /// <summary>An empty <paramref name="to"/> is the end of the key space.</summary>
    public static bool IsInRange(string key, string from, string to) =>
        string.CompareOrdinal(from, key) <= 0 && (to == "" || string.CompareOrdinal(key, to) < 0);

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
