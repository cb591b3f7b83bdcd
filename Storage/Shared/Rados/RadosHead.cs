using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// One object: a revision, a length and the value. Its guard repeats the revision, and a swap is conditional on that. It is
/// padded to whole pages, so that a swap seldom needs new space.
/// </summary>
internal sealed class RadosHead(RadosPool pool, string folder) : IHead
{
    private const int PrefixBytes = sizeof(long) + sizeof(int);
    private const int PageBytes = 4096;

    private readonly string _path = HeadFormat.PathIn(folder);
    private long _revision;
    private long? _refusedAt;

    public byte[]? Read()
    {
        // Otherwise whoever tries until the swap succeeds would try for ever.
        var value = ReadObject();
        return _revision != _refusedAt
            ? value
            : throw new DamageException(_path, 0, "the head refuses changes: its attributes are lost, or its pool is gone");
    }

    public bool TrySwap(ReadOnlySpan<byte> value)
    {
        var bytes = new byte[(PrefixBytes + value.Length + PageBytes - 1) & -PageBytes];
        value.CopyTo(Frame.Put(Frame.Put(bytes, _revision + 1), value.Length));

        using var change = new RadosChange();
        if (_revision == 0)
        {
            change.Create(isExclusive: true);
        }
        else
        {
            change.RequireObject();
            change.RequireGuard(GuardOf(_revision));
        }

        change.Write(0, bytes);
        change.SetGuard(GuardOf(_revision + 1));
        if (!pool.TryApply(change, pool.NameOf(_path)))
        {
            _refusedAt = _revision;
            return false;
        }

        _revision++;
        return true;
    }

    public void Dispose()
    {
        // Nothing is kept open.
    }

    private static byte[] GuardOf(long revision) => Encoding.ASCII.GetBytes($"{revision:x16}");

    private byte[]? ReadObject()
    {
        // Only one read is sure to show one revision, so a value that does not fit is read again from its start.
        foreach (var room in (int[])[PageBytes, PrefixBytes + HeadFormat.MaxBytes])
        {
            var buffer = new byte[room];
            _revision = 0;
            if (pool.Read(pool.NameOf(_path), 0, buffer) is not { } count)
                return null;

            ReadOnlySpan<byte> rest = buffer.AsSpan(0, count);
            if (Frame.TryTake(ref rest, out _revision) && Frame.TryTake(ref rest, out int length) && (uint)length <= rest.Length)
                return rest[..length].ToArray();
        }

        throw new DamageException(_path, 0, "the head is cut short");
    }
}
