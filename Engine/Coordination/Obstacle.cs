namespace K2Fast.Engine;

/// <summary>The key and the writer that a blocked read waits for, as a shard last reported. A timeout names them.</summary>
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
