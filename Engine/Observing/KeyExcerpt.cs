using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>The start and the end of a key, in fixed memory: enough to show it, and to tell who may read it.</summary>
internal struct KeyExcerpt
{
    private const int HeadBytes = 128, TailBytes = 32;
    private const int ShownHeadBytes = 48, LongestShownWhole = 96;

    private Head _head;
    private Tail _tail;
    private int _length;
    private uint _hash;

    public void Set(ReadOnlySpan<byte> key)
    {
        _length = key.Length;
        key[..Math.Min(key.Length, HeadBytes)].CopyTo(_head);
        if (key.Length <= LongestShownWhole)
            return;
        key[^TailBytes..].CopyTo(_tail);
        _hash = (uint)Keys.Hash(key);
    }

    /// <summary>A right on a prefix that is longer than the kept start is not seen, which errs towards hiding the key.</summary>
    public readonly bool IsReadableBy(Grant grant) => grant.MayRead(_head[..Math.Min(_length, HeadBytes)]);

    /// <summary>
    /// Quoted as by <see cref="KeyText"/>. A long key loses its middle and gains its hash, so different keys look different.
    /// </summary>
    public override readonly string ToString()
    {
        if (_length <= LongestShownWhole)
            return KeyText.Quote(_head[.._length]);

        // A cut inside a UTF-8 character would show its other bytes as escapes.
        int headEnd = ShownHeadBytes, tailStart = 0;
        while (headEnd > ShownHeadBytes - 3 && IsContinuation(_head[headEnd]))
            headEnd--;
        while (tailStart < 3 && IsContinuation(_tail[tailStart]))
            tailStart++;
        return $"{KeyText.Quote(_head[..headEnd])}...{KeyText.Quote(_tail[tailStart..])} #{_hash:x8}";
    }

    private static bool IsContinuation(byte unit) => (unit & 0xC0) == 0x80;

    [InlineArray(HeadBytes)]
    private struct Head
    {
        private byte _first;
    }

    [InlineArray(TailBytes)]
    private struct Tail
    {
        private byte _first;
    }
}
