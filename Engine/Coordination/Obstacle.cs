namespace K2Fast.Engine;

/// <summary>What a shard last said that a transaction's read is waiting for. It stays with the pooled record.</summary>
internal sealed class Obstacle
{
    private KeyExcerpt _key;

    public ushort Shard { get; private set; }

    public Blocked Blocked { get; private set; }

    public string Key => _key.ToString();

    public void Set(ushort shard, in Blocked blocked, ReadOnlySpan<byte> key)
    {
        (Shard, Blocked) = (shard, blocked);
        _key.Set(key);
    }
}
