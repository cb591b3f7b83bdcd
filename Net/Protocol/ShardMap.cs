namespace K2Fast.Protocol;

/// <summary>Which shard holds a key, and which core owns a shard.</summary>
internal sealed class ShardMap(ushort[] owners, int coreCount)
{
    public int ShardCount => owners.Length;

    public int CoreCount => coreCount;

    /// <summary>The core that owns each shard.</summary>
    public ReadOnlySpan<ushort> Owners => owners;

    public static ShardMap RoundRobin(int shards, int cores) =>
        new([.. Enumerable.Range(0, shards).Select(shard => (ushort)(shard % cores))], cores);

    public int OwnerOf(int shard) => owners[shard];

    /// <summary>Each shard owns an equal range of the hash space.</summary>
    public int ShardOf(ReadOnlySpan<byte> key)
    {
        var hashed = TryFindTag(key, out var open, out var close) ? key[(open + 1)..close] : key;
        return (int)Math.BigMul(Keys.Hash(hashed), (ulong)owners.Length, out _);
    }

    /// <summary>True if all keys of the range begin with the same tagged prefix, so that one shard holds them.</summary>
    public bool TryFindOnlyShard(ReadOnlySpan<byte> from, ReadOnlySpan<byte> to, out int shard)
    {
        shard = 0;
        if (!TryFindTag(from, out _, out var close) || to.Length <= close || !to.StartsWith(from[..close]))
            return false;

        var endsWithThePrefix = to.Length == close + 1 && to[close] == '}' + 1;
        shard = ShardOf(from);
        return to[close] == '}' || endsWithThePrefix;
    }

    private static bool TryFindTag(ReadOnlySpan<byte> key, out int open, out int close)
    {
        open = key.IndexOf((byte)'{');
        close = open < 0 ? open : open + key[open..].IndexOf((byte)'}');
        return close > open + 1;
    }
}
