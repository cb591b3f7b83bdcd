using System.Buffers.Binary;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>A place in the <see cref="ExpiryIndex"/>. It stays good however the index changes.</summary>
/// <param name="Stream">With 0, the place is before all that expires at that time.</param>
internal readonly record struct ExpiryCursor(long Time, uint Stream = 0);

/// <summary>The streams that have entries which expire, in the order of those times.</summary>
/// <remarks>
/// An item stands for all of a stream's entries that have the same expiry time, as each add to an expiring counter makes another.
/// Items are stored as streams are, so that the same tree can order them: the key is the time and the stream's handle, and in
/// place of the link to an entry there is the count of entries.
/// </remarks>
internal sealed class ExpiryIndex(Slab streams, Slab nodes)
{
    private const int KeyBytes = sizeof(long) + sizeof(uint);

    private readonly StreamTree _tree = new(streams, nodes);

    public long Count { get; private set; }

    /// <summary>The latest time that a cursor has come to. Streams that expire by then may be known by their handles.</summary>
    public long VisitedThrough { get; private set; } = long.MinValue;

    public void Add(long time, WriteStream stream)
    {
        var key = KeyOf(new ExpiryCursor(time, stream.Handle), stackalloc byte[KeyBytes]);
        var item = First(key);
        if (item.IsNull || !item.Key.SequenceEqual(key))
        {
            _tree.Add(item = WriteStream.Create(streams, key));
            Count++;
        }

        item.NewestHandle++;
    }

    public void Remove(long time, WriteStream stream)
    {
        var key = KeyOf(new ExpiryCursor(time, stream.Handle), stackalloc byte[KeyBytes]);
        var item = First(key);
        Invariant.Require(!item.IsNull && item.Key.SequenceEqual(key), "an entry that expires was not in the index");
        if (--item.NewestHandle > 0)
            return;

        _tree.Remove(item);
        streams.Free(item.Handle);
        Count--;
    }

    /// <summary>Follows a stream that has one entry to its new place, and leaves any page that is being evacuated.</summary>
    public void Relocate(long time, WriteStream stream, WriteStream copy)
    {
        Remove(time, stream);
        Add(time, copy);
        _tree.RelocatePathTo(KeyOf(new ExpiryCursor(time, copy.Handle), stackalloc byte[KeyBytes]));
    }

    /// <summary>The time of the first item after the cursor, or <see cref="Expiry.NoTime"/>.</summary>
    public long TimeAfter(ExpiryCursor cursor) => After(cursor).Time;

    /// <summary>Moves the cursor to the next item, if that expires before the given time.</summary>
    public bool TryAdvance(ref ExpiryCursor cursor, long before)
    {
        var next = After(cursor);
        if (next.Time >= before)
            return false;

        cursor = next;
        VisitedThrough = Math.Max(VisitedThrough, next.Time);
        return true;
    }

    public void CheckInvariants() => _tree.CheckInvariants();

    private static Span<byte> KeyOf(ExpiryCursor place, Span<byte> key)
    {
        BinaryPrimitives.WriteInt64BigEndian(key, Math.Max(0, place.Time));
        BinaryPrimitives.WriteUInt32BigEndian(key[sizeof(long)..], place.Stream);
        return key;
    }

    private ExpiryCursor After(ExpiryCursor cursor)
    {
        var item = Count == 0 ? default : First(KeyOf(cursor with { Stream = cursor.Stream + 1 }, stackalloc byte[KeyBytes]));
        return item.IsNull
            ? new ExpiryCursor(Expiry.NoTime)
            : new(BinaryPrimitives.ReadInt64BigEndian(item.Key), BinaryPrimitives.ReadUInt32BigEndian(item.Key[sizeof(long)..]));
    }

    private WriteStream First(ReadOnlySpan<byte> from) => _tree.Seek(from) is { IsValid: true } cursor ? cursor.Stream : default;
}
