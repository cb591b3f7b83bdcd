namespace K2Fast.Client;

/// <summary>One page of a feed, or of the snapshot that it starts with.</summary>
/// <param name="Cursor">Every transaction up to it has come whole.</param>
/// <param name="Results">As the server sent them.</param>
/// <param name="Count">How many of them belong to the feed. A scan's last may only say where to resume.</param>
internal readonly record struct PulledPage(Timestamp Cursor, Results Results, int Count)
{
    public bool IsSnapshot { get; init; }

    /// <summary>The feed was opened again before this page, so what lay above the cursor comes again, whole.</summary>
    public bool IsReopened { get; init; }
}
