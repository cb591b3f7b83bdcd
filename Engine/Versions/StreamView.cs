using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>One key's write stream, as a reader sees it. It is good until the <see cref="VersionStore"/> next changes.</summary>
internal readonly struct StreamView(VersionIndex index, WriteStream stream)
{
    /// <summary>True if the key has no stream. Nothing else may then be asked.</summary>
    public bool IsNull => stream.IsNull;

    public ReadOnlySpan<byte> Key => stream.Key;

    public EntryView Newest => new(index, index.Newest(stream));

    /// <summary>The first entry, from this one down, that is not above the timestamp. Null if there is none.</summary>
    public EntryView Descend(EntryView from, Timestamp timestamp)
    {
        var entry = from.Entry;
        for (var steps = 0; !entry.IsNull && entry.Timestamp > timestamp; steps++)
            entry = index.Older(steps == VersionStore.StepsBeforeSkip ? index.SkipTowards(stream, entry, timestamp) : entry);
        return new EntryView(index, entry);
    }
}

/// <summary>One entry of a write stream, as a reader sees it.</summary>
internal readonly ref struct EntryView(VersionIndex index, Entry entry)
{
    /// <summary>True beneath the oldest entry. Nothing else may then be asked.</summary>
    public bool IsNull => entry.IsNull;

    public Timestamp Timestamp => entry.Timestamp;

    public EntryKind Kind => entry.Kind;

    public bool IsDeletion => entry.IsDeletion;

    /// <summary>Whether an increment made it. It then has an <see cref="Amount"/>, and no <see cref="Value"/>.</summary>
    public bool IsDelta => entry.IsDelta;

    /// <summary>Whether a read can stop here, because this is no delta, or its sum is cached.</summary>
    public bool HasValue => !entry.IsDelta || entry.ValueAs<Delta>().IsSummed;

    public ReadOnlySpan<byte> Value => entry.Value;

    /// <summary>For an entry that <see cref="HasValue"/>: when that expires, or <see cref="Expiry.NoTime"/>.</summary>
    public long ExpiresAt => entry.IsDelta ? entry.ValueAs<Delta>().SumExpiresAt : entry.ExpiresAt;

    public long Amount => entry.ValueAs<Delta>().Amount;

    /// <summary>For an intent, claim or reservation: the number by which its transaction is found.</summary>
    public uint Holder => entry.Tag;

    /// <summary>For a version: its epoch as it is stored. See <see cref="Epochs.TagFor"/>.</summary>
    public uint EpochTag => entry.Tag;

    /// <summary>For a version: its own epoch, or zero if that is no later than its timestamp.</summary>
    public long OwnEpoch => Epochs.Of(entry);

    /// <summary>The latest epoch of this version, and of those in its cached sum. Zero for an intent.</summary>
    public long Epoch => Kind != EntryKind.Version ? 0
        : IsDelta && HasValue ? Epochs.Of(Timestamp, entry.ValueAs<Delta>().SumEpochTag)
        : OwnEpoch;

    /// <summary>Every read above this time, of any kind, sees the version, and all that is in its cached sum.</summary>
    public long ShowsAfter => Math.Max(Timestamp.Nanoseconds, Epoch);

    /// <summary>For this folder only.</summary>
    public Entry Entry => entry;

    public EntryView Older => new(index, index.Older(entry));

    /// <summary>For an entry that <see cref="HasValue"/>: that value, with 0 for a deletion. False if it is no number.</summary>
    public bool TryGetNumber(out long number)
    {
        number = IsDelta ? entry.ValueAs<Delta>().Sum : 0;
        return IsDelta ? entry.ValueAs<Delta>().State == SumState.Number : IsDeletion || Counter.TryParse(Value, out number);
    }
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
