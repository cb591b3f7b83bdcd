namespace K2Fast.Storage;

/// <summary>
/// A file as a run of objects, since Ceph limits their size: NAME, NAME.1, NAME.2 and so on. Every write is durable once it
/// returns, and a read shows only what is durable.
/// </summary>
/// <param name="isFlushed">Whether each write is conditional on the guard that <see cref="Permit"/> set.</param>
internal sealed class RadosFile(RadosPool pool, string path, bool isFlushed = false) : IDiskFile
{
    /// <summary>A segment must fit in one, so that one guard covers it.</summary>
    public const int ObjectBytes = 16 * 1024 * 1024;

    private readonly string _name = pool.NameOf(path);

    public long Length
    {
        get
        {
            var length = pool.LengthOf(_name) ?? throw Missing();
            for (var index = 1; length == (long)index * ObjectBytes; index++)
                length += pool.LengthOf(ObjectName(index)) ?? 0;
            return length;
        }
    }

    private static ReadOnlySpan<byte> Open => "open"u8;

    public void Create()
    {
        using var change = new RadosChange();
        change.Create(isExclusive: false);
        change.SetLength(0);
        pool.Apply(change, _name);
    }

    public void Permit()
    {
        if (!TrySetGuard(Open))
            throw new FencedWriteException(path);
    }

    public void Fence() => TrySetGuard("fenced"u8);

    public int Read(long offset, Span<byte> bytes)
    {
        var filled = 0;
        while (filled < bytes.Length)
        {
            var (index, at) = Math.DivRem(offset + filled, ObjectBytes);
            var part = bytes.Slice(filled, (int)Math.Min(bytes.Length - filled, ObjectBytes - at));
            var count = pool.Read(ObjectName(index), at, part) ?? (index == 0 ? throw Missing() : 0);
            filled += count;
            if (count < part.Length)
                break;
        }

        return filled;
    }

    public void Write(long offset, ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            var (index, at) = Math.DivRem(offset, ObjectBytes);
            var count = (int)Math.Min(bytes.Length, ObjectBytes - at);
            WriteObject(ObjectName(index), at, bytes[..count]);
            offset += count;
            bytes = bytes[count..];
        }
    }

    /// <summary>It takes no space yet, but a full pool still takes writes within it. See <see cref="RadosSpace"/>.</summary>
    public bool TryReserve(long length)
    {
        using var change = new RadosChange();
        change.RequireObject();
        change.SetLength(length);
        return pool.TryApply(change, _name) ? true : throw new FencedWriteException(path);
    }

    /// <summary>The last object goes first, so that what a crash leaves can still be found from the first.</summary>
    public void Delete()
    {
        var count = 1;
        while (pool.LengthOf(ObjectName(count)) is not null)
            count++;
        while (--count >= 0)
        {
            using var change = new RadosChange();
            change.Remove();
            pool.TryApply(change, ObjectName(count));
        }
    }

    public void Sync()
    {
        // Every write was durable.
    }

    public void Dispose()
    {
        // Nothing is kept open.
    }

    private void WriteObject(string name, long offset, ReadOnlySpan<byte> bytes)
    {
        using var change = new RadosChange();
        if (isFlushed)
        {
            change.RequireObject();
            change.RequireGuard(Open);
        }

        change.Write(offset, bytes);
        if (!isFlushed)
            pool.Apply(change, name);
        else if (!pool.TryApply(change, name))
            throw new FencedWriteException(path);
    }

    private bool TrySetGuard(ReadOnlySpan<byte> guard)
    {
        using var change = new RadosChange();
        change.RequireObject();
        change.SetGuard(guard);
        return pool.TryApply(change, _name);
    }

    private string ObjectName(long index) => index == 0 ? _name : $"{_name}.{index}";

    private DamageException Missing() => new(path, 0, "the file is missing");
}
