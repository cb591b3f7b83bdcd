using System.Security.Cryptography;

namespace K2Fast.Resp;

/// <summary>
/// The keys at which <c>SCAN</c>s go on. A cursor must be an integer, which cannot hold a key, so the node remembers the key. A
/// client may go on over another connection, so all cores share the table. Any thread may use it.
/// <para>
/// When it is full, the cursors that have been used already go first. So a busy scan does not cost a slow one its place.
/// </para>
/// </summary>
internal sealed class Cursors(int mostCursors = 65_536, int mostBytes = 8 * 1024 * 1024)
{
    /// <summary>Some clients keep a cursor in a double, which is exact up to here.</summary>
    private const ulong Mask = (1UL << 53) - 1;

    private readonly Lock _lock = new();
    private readonly Dictionary<ulong, LinkedListNode<(ulong Cursor, byte[] Key)>> _byCursor = [];
    private readonly LinkedList<(ulong Cursor, byte[] Key)> _unused = new(), _used = new();
    private int _bytes;

    /// <summary>The number is random, so that a cursor from another node, or from before a restart, is known to be one.</summary>
    public ulong Issue(ReadOnlySpan<byte> key)
    {
        lock (_lock)
        {
            while (_byCursor.Count >= mostCursors || _bytes + key.Length > mostBytes)
                ForgetOne();

            ulong cursor;
            do
                cursor = BitConverter.ToUInt64(RandomNumberGenerator.GetBytes(sizeof(ulong))) & Mask;
            while (cursor == 0 || _byCursor.ContainsKey(cursor));

            _byCursor.Add(cursor, _unused.AddLast((cursor, key.ToArray())));
            _bytes += key.Length;
            return cursor;
        }
    }

    /// <summary>The key to go on from, or null. The cursor can be used again for as long as there is room for it.</summary>
    public byte[]? Take(ulong cursor)
    {
        lock (_lock)
        {
            if (!_byCursor.TryGetValue(cursor, out var node))
                return null;
            node.List!.Remove(node);
            _used.AddLast(node);
            return node.Value.Key;
        }
    }

    private void ForgetOne()
    {
        var oldest = _used.First ?? _unused.First!;
        oldest.List!.Remove(oldest);
        _byCursor.Remove(oldest.Value.Cursor);
        _bytes -= oldest.Value.Key.Length;
    }
}
