namespace K2Fast.Storage;

/// <summary>
/// Loads what lookups will soon need. A lookup is three cache misses, each of which needs the one before: bucket, stream and
/// newest entry. Here each key takes one of those steps as later keys are announced, so the misses of several keys overlap.
/// </summary>
internal sealed class Lookahead(StreamTable table, Slab entries)
{
    private const int Window = 16;
    private const int KeysBetweenSteps = 5;

    // Only hashes are kept, since a stream may be freed between two steps.
    private readonly ulong[] _hashes = new ulong[Window];
    private uint _count;

    public void Announce(ulong hash)
    {
        table.Prefetch(hash);
        table.Guess(_hashes[(_count - KeysBetweenSteps) % Window]).Prefetch();
        if (table.Guess(_hashes[(_count - (2 * KeysBetweenSteps)) % Window]) is { IsNull: false } stream)
            new Entry(entries, stream.NewestHandle).Prefetch();
        _hashes[_count++ % Window] = hash;
    }
}
