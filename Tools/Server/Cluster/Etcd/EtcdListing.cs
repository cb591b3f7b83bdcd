using System.Collections.Immutable;

namespace K2Fast.Server;

/// <param name="Revision">Of its last change.</param>
/// <param name="Lease">0 for a key that is kept for good.</param>
internal sealed record EtcdEntry(string Value, long Revision, long Lease);

/// <summary>All the keys under a prefix, at one revision.</summary>
internal sealed record EtcdListing(long Revision, ImmutableDictionary<string, EtcdEntry> Entries)
{
    public EtcdEntry? this[string key] => Entries.GetValueOrDefault(key);

    /// <summary>
    /// Whether this can be a later state of the same etcd. One that was restored from a snapshot has a lower revision or, if that
    /// was bumped, keys that claim to be unchanged since before the earlier listing and yet differ from it.
    /// </summary>
    public bool CanFollow(EtcdListing earlier) => Revision >= earlier.Revision
        && Entries.All(pair => pair.Value.Revision > earlier.Revision || pair.Value == earlier[pair.Key]);

    /// <summary>The entries under a longer prefix, by the rest of their keys.</summary>
    public IEnumerable<(string Name, EtcdEntry Entry)> Under(string prefix) => Entries
        .Where(pair => pair.Key.StartsWith(prefix, StringComparison.Ordinal))
        .Select(pair => (pair.Key[prefix.Length..], pair.Value));
}
