namespace K2Fast.Engine;

/// <param name="Revision">Of the key's last change, or 0 if it must not exist.</param>
internal readonly record struct UnchangedKey(string Key, long Revision);

/// <summary>Holds unless a key under the prefix was added or rewritten after the revision.</summary>
internal readonly record struct QuietPrefix(string Prefix, long Revision);

/// <param name="Value">Null deletes the key.</param>
/// <param name="Lease">0 for a key that is kept for good.</param>
internal readonly record struct EtcdWrite(string Key, string? Value, long Lease);

/// <summary>Writes that are made together, and only if all conditions hold. etcd takes 128 of each at most.</summary>
internal sealed class EtcdChange
{
    private readonly List<UnchangedKey> _unchangedKeys = [];
    private readonly List<QuietPrefix> _quietPrefixes = [];
    private readonly List<EtcdWrite> _writes = [];

    public IReadOnlyList<UnchangedKey> UnchangedKeys => _unchangedKeys;

    public IReadOnlyList<QuietPrefix> QuietPrefixes => _quietPrefixes;

    public IReadOnlyList<EtcdWrite> Writes => _writes;

    /// <param name="revision">Of the key's last change. Null if it must not exist.</param>
    public EtcdChange IfUnchanged(string key, long? revision) => With(_unchangedKeys, new(key, revision ?? 0));

    /// <param name="prefix">Ends with a slash.</param>
    public EtcdChange IfNothingNewUnder(string prefix, long revision) => With(_quietPrefixes, new(prefix, revision));

    public EtcdChange Put(string key, string value, long lease = 0) => With(_writes, new(key, value, lease));

    public EtcdChange Delete(string key) => With(_writes, new(key, Value: null, Lease: 0));

    private EtcdChange With<T>(List<T> parts, T part)
    {
        parts.Add(part);
        return this;
    }
}
