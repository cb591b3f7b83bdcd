namespace K2Fast.Engine;

/// <summary>What a read finds for one key. It is good until the next key is read. The default is an absent key.</summary>
internal readonly ref struct VisibleValue
{
    /// <param name="entry">A put, a deletion, or null.</param>
    public VisibleValue(EntryView entry)
    {
        Source = entry;
        IsPresent = !entry.IsNull && !entry.IsDeletion;
        Value = IsPresent ? entry.Value : default;
        Epoch = entry.IsNull ? 0 : entry.Epoch;
    }

    /// <summary>The result of folding deltas.</summary>
    public VisibleValue(ReadOnlySpan<byte> value, long epoch)
    {
        Value = value;
        (IsPresent, Epoch) = (true, epoch);
    }

    /// <summary>The entry that was read. Null if there was none, or if deltas were folded.</summary>
    public EntryView Source { get; }

    public bool IsPresent { get; }

    public ReadOnlySpan<byte> Value { get; }

    /// <summary>The latest epoch of the versions that it comes from.</summary>
    public long Epoch { get; }
}
