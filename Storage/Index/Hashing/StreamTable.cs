using System.IO.Hashing;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Finds a stream by its key: an extendible hash table, in which a directory picks a segment. One segment at a time is resized
/// or split, so no step moves more than a few thousand keys.
/// </summary>
/// <remarks>
/// Bits 0 to 7 of a hash are its tag, 8 to 39 pick the segment, and those from 40 the bucket. The highest are left alone,
/// because without a seed they also pick the shard, and so are alike in all of a shard's keys.
/// </remarks>
internal sealed class StreamTable : IDisposable
{
    private const int BucketsOfAFullSegment = 256;
    private const int BucketsPerBatch = 16;
    private const int PrefetchDistance = 12;

    // Keys that were chosen to collide could double the directory without end. Past this, their segment grows instead.
    private const int DirectoryEntriesPerSegment = 8;

    private readonly Slab _streams;
    private readonly Slab _buckets;
    private readonly long _seed;
    private NativeTable<HashSegment> _segments;
    private NativeTable<int> _directory;
    private int _depth;

    public StreamTable(MemoryBudget budget, Slab streams, Slab buckets, ulong seed)
    {
        _streams = streams;
        _buckets = buckets;
        _seed = (long)seed;
        _segments = new NativeTable<HashSegment>(budget);
        _directory = new NativeTable<int>(budget);
        _directory.Add(_segments.Add(new HashSegment(buckets, bucketCount: 1, depth: 0)));
    }

    public int SegmentCount => _segments.Count;

    public ulong Hash(ReadOnlySpan<byte> key) => XxHash3.HashToUInt64(key, _seed);

    public void Prefetch(ulong hash) => SegmentOf(hash).Prefetch(hash);

    /// <inheritdoc cref="HashSegment.Guess"/>
    public WriteStream Guess(ulong hash) => SegmentOf(hash).Guess(_streams, hash);

    public WriteStream Find(ReadOnlySpan<byte> key, ulong hash) => SegmentOf(hash).Find(_streams, key, hash);

    public void Add(WriteStream stream, ulong hash)
    {
        while (SegmentOf(hash).IsCrowded)
            MakeRoom(hash);
        SegmentOf(hash).Add(stream.Handle, hash);
    }

    public void Remove(WriteStream stream)
    {
        var hash = Hash(stream.Key);
        ref var segment = ref SegmentOf(hash);
        segment.Remove(stream.Handle, hash);
        if (segment.IsSparse)
            Resize(ref segment, segment.BucketCount / 2);
    }

    /// <summary>Makes the table refer to a copy of a stream, in place of the stream.</summary>
    public void Replace(WriteStream stream, WriteStream copy)
    {
        var hash = Hash(copy.Key);
        SegmentOf(hash).Replace(stream.Handle, copy.Handle, hash);
    }

    /// <inheritdoc cref="HashSegment.Relocate"/>
    public void RelocateSegment(int number) => _segments[number].Relocate(_buckets);

    public long CountStreams()
    {
        long count = 0;
        for (var number = 0; number < _segments.Count; number++)
            count += _segments[number].Count;
        return count;
    }

    /// <summary>The buckets go with their slab.</summary>
    public void Dispose()
    {
        _segments.Dispose();
        _directory.Dispose();
    }

    // Evenly loaded segments would all split together, and leave the whole table half empty. The curve (4x - x²) / 3 gives one
    // end of the directory twice the keys of the other, so splits are spread out and the memory for each key stays level.
    private int PositionOf(ulong hash)
    {
        ulong x = (uint)(hash >> 8);
        return (int)((((4 * x) - ((x * x) >> 32)) / 3) >> (32 - _depth));
    }

    private ref HashSegment SegmentOf(ulong hash) => ref _segments[_directory[PositionOf(hash)]];

    private void MakeRoom(ulong hash)
    {
        ref var segment = ref SegmentOf(hash);
        var canSplit = segment.Depth < _depth || _directory.Count < DirectoryEntriesPerSegment * _segments.Count;
        if (segment.BucketCount >= BucketsOfAFullSegment && canSplit)
            Split(hash);
        else
            Resize(ref segment, 2 * segment.BucketCount);
    }

    private void Resize(ref HashSegment segment, int bucketCount)
    {
        var old = segment;
        segment = new HashSegment(_buckets, bucketCount, old.Depth);
        Drain(old);
    }

    private void Split(ulong hash)
    {
        var old = SegmentOf(hash);
        if (old.Depth == _depth)
            DoubleDirectory();

        SegmentOf(hash) = new HashSegment(_buckets, old.BucketCount, old.Depth + 1);
        var upper = _segments.Add(new HashSegment(_buckets, old.BucketCount, old.Depth + 1));
        var half = 1 << (_depth - old.Depth - 1);
        var middle = (PositionOf(hash) & -half) | half;
        for (var position = middle; position < middle + half; position++)
            _directory[position] = upper;
        Drain(old);
    }

    private void DoubleDirectory()
    {
        _depth++;
        while (_directory.Count < 1 << _depth)
            _directory.Add(0);
        for (var position = _directory.Count - 1; position > 0; position--)
            _directory[position] = _directory[position / 2];
    }

    // Keeping hashes would cost memory for every key, so keys are hashed again, and fetched ahead so that the misses overlap.
    private void Drain(in HashSegment old)
    {
        Span<uint> batch = stackalloc uint[BucketsPerBatch * HashBucket.Slots];
        for (var first = 0; first < old.BucketCount; first += BucketsPerBatch)
        {
            var count = old.CopyStreams(first, BucketsPerBatch, batch);
            for (var i = -PrefetchDistance; i < count; i++)
            {
                if (i + PrefetchDistance < count)
                    new WriteStream(_streams, batch[i + PrefetchDistance]).Prefetch();
                if (i < 0)
                    continue;

                var hash = Hash(new WriteStream(_streams, batch[i]).Key);
                SegmentOf(hash).Add(batch[i], hash);
            }
        }

        _buckets.Free(old.Handle);
    }
}
