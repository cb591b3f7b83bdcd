namespace K2Fast.Simulator;

/// <summary>The files in a folder as a process sees them, and the changes to their names that are not durable yet.</summary>
internal sealed class SimulatedFolder
{
    private readonly SortedList<string, SimulatedContent> _durable = new(StringComparer.Ordinal);
    private readonly List<Change> _unsynced = [];

    public SortedList<string, SimulatedContent> Files { get; private set; } = new(StringComparer.Ordinal);

    public bool IsLocked { get; set; }

    /// <summary>A creation has no old name, and a deletion no new one.</summary>
    public void Move(string? oldName, string? newName, SimulatedContent content)
    {
        var change = new Change(oldName, newName, content);
        change.ApplyTo(Files);
        _unsynced.Add(change);
    }

    public void Sync()
    {
        foreach (var change in _unsynced)
            change.ApplyTo(_durable);
        _unsynced.Clear();
    }

    public void LosePower(Random random, Action<DiskEvent> count)
    {
        foreach (var change in _unsynced)
        {
            if (random.Next(2) == 0)
                change.ApplyTo(_durable);
            else
                count(DiskEvent.NameChangeDropped);
        }

        _unsynced.Clear();
        Files = new SortedList<string, SimulatedContent>(_durable, StringComparer.Ordinal);
        foreach (var content in Files.Values)
            content.LosePower(random, count);
    }

    private readonly record struct Change(string? OldName, string? NewName, SimulatedContent Content)
    {
        public void ApplyTo(SortedList<string, SimulatedContent> files)
        {
            if (OldName is not null)
                files.Remove(OldName);
            if (NewName is not null)
                files[NewName] = Content;
        }
    }
}
