using System.Numerics;
using System.Runtime.CompilerServices;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>A small open-addressed table, which holds the streams of one part of the hash space.</summary>
internal unsafe struct HashSegment
{
    private readonly int _mask;
    private HashBucket* _buckets;

    public HashSegment(Slab slab, int bucketCount, int depth)
    {
        Invariant.Require(BitOperations.IsPow2(bucketCount), "a hash segment's buckets cannot be picked by a mask");
        Handle = slab.Allocate(bucketCount * sizeof(HashBucket));
        slab.BytesOf(Handle).Clear();
        _buckets = (HashBucket*)slab.AddressOf(Handle);
        _mask = bucketCount - 1;
        Depth = depth;
    }

    public uint Handle { get; private set; }

    /// <summary>How many leading bits the directory positions of its streams have in common.</summary>
    public int Depth { get; }

    public int Count { get; private set; }

    public readonly int BucketCount => _mask + 1;

    public readonly bool IsCrowded => Count >= BucketCount * HashBucket.Slots / 8 * 7;

    public readonly bool IsSparse => _mask > 0 && Count < BucketCount * HashBucket.Slots / 6;

    public readonly void Prefetch(ulong hash) => Cache.Prefetch(_buckets + HomeOf(hash));

    /// <summary>
    /// The stream that <see cref="Find"/> will most likely return, or a null one, found without reading any key.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly WriteStream Guess(Slab streams, ulong hash)
    {
        var bucket = _buckets + HomeOf(hash);
        var slots = bucket->SlotsTagged(TagOf(hash));
        return slots == 0 ? default : new WriteStream(streams, bucket->Streams[BitOperations.TrailingZeroCount(slots)]);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly WriteStream Find(Slab streams, ReadOnlySpan<byte> key, ulong hash)
    {
        var home = HomeOf(hash);
        var at = home;
        do
        {
            var bucket = _buckets + at;
            for (var slots = bucket->SlotsTagged(TagOf(hash)); slots != 0; slots &= slots - 1)
            {
                var stream = new WriteStream(streams, bucket->Streams[BitOperations.TrailingZeroCount(slots)]);
                if (stream.Key.SequenceEqual(key))
                    return stream;
            }

            if (bucket->Passed == 0)
                break;
            at = (at + 1) & _mask;
        }
        while (at != home);

        return default;
    }

    public void Add(uint stream, ulong hash)
    {
        Invariant.Require(Count < BucketCount * HashBucket.Slots, "a stream was added to a full hash segment");
        for (var at = HomeOf(hash); ; at = (at + 1) & _mask)
        {
            var bucket = _buckets + at;
            var free = bucket->SlotsTagged(HashBucket.FreeTag);
            if (free != 0)
            {
                var slot = BitOperations.TrailingZeroCount(free);
                bucket->Tags[slot] = TagOf(hash);
                bucket->Streams[slot] = stream;
                Count++;
                return;
            }

            bucket->Passed++;
        }
    }

    /// <summary>The segment must hold the stream.</summary>
    public void Remove(uint stream, ulong hash)
    {
        for (int probes = 0, at = HomeOf(hash); probes <= _mask; probes++, at = (at + 1) & _mask)
        {
            var bucket = _buckets + at;
            if (bucket->SlotOf(stream, TagOf(hash)) is var slot and >= 0)
            {
                bucket->Tags[slot] = HashBucket.FreeTag;
                Count--;
                return;
            }

            bucket->Passed--;
        }

        throw new InvalidOperationException("the stream is not in the index");
    }

    /// <summary>The segment must hold the stream.</summary>
    public readonly void Replace(uint stream, uint copy, ulong hash)
    {
        for (int probes = 0, at = HomeOf(hash); probes <= _mask; probes++, at = (at + 1) & _mask)
        {
            if (_buckets[at].SlotOf(stream, TagOf(hash)) is var slot and >= 0)
            {
                _buckets[at].Streams[slot] = copy;
                return;
            }
        }

        throw new InvalidOperationException("the stream is not in the index");
    }

    /// <summary>Moves the buckets, if their page is being evacuated.</summary>
    public void Relocate(Slab slab)
    {
        var old = Handle;
        Handle = slab.Relocate(old);
        _buckets = (HashBucket*)slab.AddressOf(Handle);
        if (Handle != old)
            slab.Free(old);
    }

    /// <summary>Copies out the streams of some buckets, and returns how many there are.</summary>
    public readonly int CopyStreams(int firstBucket, int bucketCount, Span<uint> streams)
    {
        var count = 0;
        for (var at = firstBucket; at < Math.Min(firstBucket + bucketCount, BucketCount); at++)
        {
            for (var slots = _buckets[at].UsedSlots; slots != 0; slots &= slots - 1)
                streams[count++] = _buckets[at].Streams[BitOperations.TrailingZeroCount(slots)];
        }

        return count;
    }

    private static byte TagOf(ulong hash) => (byte)((byte)hash + ((byte)hash == HashBucket.FreeTag ? 1 : 0));

    private readonly int HomeOf(ulong hash) => (int)(hash >> 40) & _mask;
}
