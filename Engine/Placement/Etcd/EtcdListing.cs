using System.Collections.Immutable;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace K2Fast.Engine;

/// <summary>The value of a key, from one change of it to the next.</summary>
internal sealed class EtcdEntry(string value, long revision, long lease)
{
    private object? _parsed;

    public string Value => value;

    /// <summary>Of its last change.</summary>
    public long Revision => revision;

    /// <summary>0 for a key that is kept for good.</summary>
    public long Lease => lease;

    public bool IsSameAs(EtcdEntry? other) =>
        other is not null && (value, revision, lease) == (other.Value, other.Revision, other.Lease);

    /// <summary>Null if it is not such JSON. The result is kept, since a listing shares most entries with the last.</summary>
    public T? Parse<T>(JsonTypeInfo<T> type) where T : class
    {
        try
        {
            return (_parsed ??= JsonSerializer.Deserialize(value, type)) as T;
        }
        catch (JsonException)
        {
            return null;
        }
    }
}

/// <summary>All of a cluster's keys, at one revision. They are sorted, so that no decision depends on a hash seed.</summary>
internal sealed record EtcdListing(long Revision, ImmutableSortedDictionary<string, EtcdEntry> Entries)
{
    public static ImmutableSortedDictionary<string, EtcdEntry> NoEntries { get; } =
        ImmutableSortedDictionary.Create<string, EtcdEntry>(StringComparer.Ordinal);

    public EtcdEntry? this[string key] => Entries.GetValueOrDefault(key);

    /// <summary>
    /// Whether this can be a later state of the same etcd. One that was restored from a snapshot has a lower revision or, if that
    /// was bumped, keys that claim to be unchanged since before the earlier listing and yet differ from it.
    /// </summary>
    public bool CanFollow(EtcdListing earlier) => Revision >= earlier.Revision
        && Entries.All(pair => pair.Value.Revision > earlier.Revision || pair.Value.IsSameAs(earlier[pair.Key]));

    /// <summary>The entries under a prefix, by the rest of their keys.</summary>
    public IEnumerable<(string Name, EtcdEntry Kept)> Under(string prefix) => Entries
        .Where(pair => pair.Key.StartsWith(prefix, StringComparison.Ordinal))
        .Select(pair => (pair.Key[prefix.Length..], pair.Value));
}
