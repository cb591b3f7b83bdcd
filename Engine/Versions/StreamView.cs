using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>One key's write stream, as a reader sees it. It is good until the <see cref="VersionStore"/> next changes.</summary>
internal readonly struct StreamView(VersionIndex index, WriteStream stream)
{
    /// <summary>True if the key has no stream. Nothing else may then be asked.</summary>
    public bool IsNull => stream.IsNull;

    public ReadOnlySpan<byte> Key => stream.Key;

    public EntryView Newest => new(index, index.Newest(stream));
}

/// <summary>One entry of a write stream, as a reader sees it.</summary>
internal readonly ref struct EntryView(VersionIndex index, Entry entry)
{
    /// <summary>True beneath the oldest entry. Nothing else may then be asked.</summary>
    public bool IsNull => entry.IsNull;

    public Timestamp Timestamp => entry.Timestamp;

    public EntryKind Kind => entry.Kind;

    public bool IsDeletion => entry.IsDeletion;

    public ReadOnlySpan<byte> Value => entry.Value;

    /// <summary>For an intent, claim or reservation: the number by which its transaction is found.</summary>
    public uint Holder => entry.Tag;

    /// <summary>For a version: its epoch as it is stored. See <see cref="Epochs.TagFor"/>.</summary>
    public uint EpochTag => entry.Tag;

    /// <inheritdoc cref="Epochs.Of"/>
    public long Epoch => Epochs.Of(entry);

    /// <inheritdoc cref="Epochs.ShowsAfter"/>
    public long ShowsAfter => Epochs.ShowsAfter(entry);

    public EntryView Older => new(index, index.Older(entry));
}

/// <summary>Walks the write streams in the order of their keys.</summary>
internal ref struct KeyCursor(VersionIndex index, IndexCursor start)
{
    private IndexCursor _cursor = start;

    /// <summary>False past either end.</summary>
    public readonly bool IsValid => _cursor.IsValid;

    public readonly StreamView Current => new(index, _cursor.Stream);

    public void MoveNext() => _cursor.MoveNext();

    public void MovePrevious() => _cursor.MovePrevious();
}
