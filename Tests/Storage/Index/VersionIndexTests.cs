using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public class VersionIndexTests
{
    [Test]
    public void Streams_hold_what_plain_lists_hold([Range(1, 3)] int seed)
    {
        var random = new Random(seed);
        var budget = new MemoryBudget(long.MaxValue);
        using var index = new VersionIndex(budget);
        var streams = Enumerable.Range(0, 50).Select(number => Add(index, TestKeys.Numbered(number))).ToList();
        var model = streams.ConvertAll(_ => new List<Written>());
        var detached = new List<Written>();
        for (var step = 0; step < 10_000; step++)
        {
            var which = random.Next(streams.Count);
            var (stream, list) = (streams[which], model[which]);
            var at = random.Next(list.Count + 1);
            var above = at == 0 ? default : index.EntryAt(list[at - 1].Handle);
            if (at == list.Count || random.Next(3) == 0)
            {
                list.Insert(at, InsertAnything(index, stream, above, random));
            }
            else
            {
                if (random.Next(10) == 0)
                    detached.Add(list[at] with { Handle = index.DetachBeneath(stream, above).Handle, IsDetached = true });
                else
                    index.RemoveBeneath(stream, above);
                list.RemoveAt(at);
            }

            Assert.That(EntriesOf(index, stream).SequenceEqual(list), Is.True);
            Assert.That(stream.IsEmpty, Is.EqualTo(list.Count == 0));
        }

        Assert.That(index.EntryCount, Is.EqualTo(model.Sum(list => list.Count) + detached.Count));
        Assert.That(detached.Select(written => Written.Of(index.EntryAt(written.Handle))), Is.EqualTo(detached));
        detached.ForEach(written => index.Free(index.EntryAt(written.Handle)));
        streams.ForEach(stream => Delete(index, stream));
        Assert.That((index.KeyCount, index.EntryCount, index.LiveBytes), Is.EqualTo((0L, 0L, 0L)));
        index.Dispose();
        Assert.That(budget.Used, Is.Zero);
    }

    [Test]
    public void Compaction_keeps_every_key_while_the_index_changes_between_slices([Values] KeyShape shape)
    {
        var random = new Random(1);
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var model = new SortedDictionary<byte[], byte[]>(TestKeys.Order);
        List<(byte[] Key, uint Stream, uint Entry)> queued = [];
        void PutAnything()
        {
            var (key, value) = (TestKeys.Next(random, shape), TestKeys.Bytes(random, 40 * random.Next(5)));
            if (model.TryAdd(key, value))
                Put(index, key, value).ReadMark = new Timestamp(value.Length, 1);
        }

        for (var count = 0; count < 30_000; count++)
            PutAnything();
        foreach (var key in model.Keys.ToList())
        {
            var stream = index.Find(key, index.Hash(key));
            if (random.Next(2000) == 0)
            {
                var entry = index.Newest(stream);
                entry.IsQueued = true;
                queued.Add((key, stream.Handle, entry.Handle));
            }
            else if (random.Next(10) > 0 && model.Remove(key))
            {
                Delete(index, stream);
            }
        }

        var before = index.Compaction.PageBytes;
        Assert.That(index.Compaction.TryBegin(leastBytes: 1), Is.True);
        while (index.Compaction.IsUnderWay)
        {
            index.Compaction.Advance(keys: 1);
            PutAnything();
            var victim = model.Keys.ElementAt(random.Next(model.Count));
            if (!queued.Exists(held => held.Key == victim) && model.Remove(victim))
                Delete(index, index.Find(victim, index.Hash(victim)));
        }

        Assert.That(index.Compaction.PageBytes, Is.LessThan(before / 2));
        Assert.That(index.KeyCount, Is.EqualTo(model.Count));
        Assert.That(queued.TrueForAll(held => index.Find(held.Key, index.Hash(held.Key)) is var stream
            && (stream.Handle, stream.NewestHandle) == (held.Stream, held.Entry)));
        var (forward, backward) = (index.Seek([]), index.SeekBefore([]));
        foreach (var ((key, value), last) in model.Zip(model.Keys.Reverse()))
        {
            var stream = index.Find(key, index.Hash(key));
            Assert.That(index.Newest(stream).Value.SequenceEqual(value) && stream.ReadMark.Nanoseconds == value.Length);
            Assert.That(forward.Stream.Handle == stream.Handle && index.Seek(key).Stream.Handle == stream.Handle);
            Assert.That(backward.Stream.Key.SequenceEqual(last));
            forward.MoveNext();
            backward.MovePrevious();
        }
    }

    [Test]
    public void A_read_mark_stays_with_its_stream_and_not_with_its_memory()
    {
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var stream = Add(index, "a"u8);

        stream.ReadMark = Timestamp.MaxValue;
        Assert.That(index.StreamAt(stream.Handle).ReadMark, Is.EqualTo(Timestamp.MaxValue));

        index.Remove(stream);
        Assert.That(Add(index, "b"u8).ReadMark, Is.Default);
    }

    [Test]
    public void The_longest_key_holds_the_largest_value_and_gives_its_memory_back()
    {
        var random = new Random(1);
        var budget = new MemoryBudget(long.MaxValue);
        using var index = new VersionIndex(budget);
        var (key, value) = (TestKeys.Bytes(random, Limits.KeyBytes), TestKeys.Bytes(random, Limits.ValueBytes));

        var stream = Put(index, key, value);

        Assert.That(stream.Key.SequenceEqual(key) && index.Newest(stream).Value.SequenceEqual(value), Is.True);
        Assert.That(budget.Used, Is.GreaterThan(Limits.ValueBytes));
        Delete(index, stream);
        Assert.That(budget.Used, Is.LessThan(8 * 1024));
    }

    [Test]
    public void Misuse_is_refused_and_changes_nothing()
    {
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var stream = Put(index, "k"u8, "v"u8);
        var entry = index.Newest(stream);

        Assert.That(() => Add(index, []), Throws.TypeOf<ArgumentOutOfRangeException>());
        Assert.That(() => Add(index, new byte[Limits.KeyBytes + 1]), Throws.TypeOf<ArgumentOutOfRangeException>());
        Assert.That(
            () => index.Insert(stream, entry, default, EntryKind.Intent, false, new byte[Limits.ValueBytes + 1]),
            Throws.TypeOf<ArgumentOutOfRangeException>());
        Assert.That(() => index.Remove(stream), Throws.InvalidOperationException);
        Assert.That(() => index.RemoveBeneath(stream, entry), Throws.InvalidOperationException);
        Assert.That(() => index.Free(entry), Throws.InvalidOperationException);
        Assert.That((index.KeyCount, index.EntryCount), Is.EqualTo((1L, 1L)));
    }

    [Test]
    public void A_small_index_costs_little()
    {
        var budget = new MemoryBudget(long.MaxValue);
        using var index = new VersionIndex(budget);
        Assert.That(index.HasFreeSpace(1, 1), Is.False);

        Put(index, "k"u8, "v"u8);

        Assert.That(budget.Used, Is.LessThan(8 * 1024));
        Assert.That((index.HasFreeSpace(1, 1), index.IsAtCapacity), Is.EqualTo((true, false)));
    }

    [Test]
    public void A_key_of_16_bytes_with_a_value_of_100_costs_under_180_and_deleting_returns_it([Values] bool isAscending)
    {
        const int Count = 200_000;
        var random = new Random(1);
        var budget = new MemoryBudget(long.MaxValue);
        using var index = new VersionIndex(budget);
        var keys = Enumerable.Range(0, Count).Select(_ => TestKeys.Bytes(random, 16)).ToList();
        if (isAscending)
            keys.Sort(TestKeys.Order);

        var value = new byte[100];
        var streams = keys.ConvertAll(key => Put(index, key, value));
        Assert.That(budget.Used / (double)Count, Is.LessThan(180));

        streams.ForEach(stream => Delete(index, stream));
        Assert.That(budget.Used, Is.LessThan(512 * 1024));
    }

    [Test]
    public void The_same_calls_give_the_same_handles_and_charges()
    {
        static List<(uint, uint, long)> Run(VersionIndex index, MemoryBudget budget) =>
        [
            .. Enumerable.Range(0, 5000).Select(number => Put(index, TestKeys.Numbered(number), new byte[number % 300]))
                .Select(stream => (stream.Handle, index.Newest(stream).Handle, budget.Used)),
        ];

        MemoryBudget firstBudget = new(long.MaxValue), secondBudget = new(long.MaxValue);
        using VersionIndex first = new(firstBudget), second = new(secondBudget);

        Assert.That(Run(first, firstBudget).SequenceEqual(Run(second, secondBudget)), Is.True);
    }

    [Test]
    public void Growing_reading_and_shrinking_allocate_no_managed_memory()
    {
        var random = new Random(1);
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue));
        var keys = Enumerable.Range(0, 20_000).Select(TestKeys.Numbered).OrderBy(_ => random.Next()).ToArray();
        var value = new byte[100];

        long BytesAllocatedByARound()
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            foreach (var key in keys)
                Put(index, key, value);
            foreach (var key in keys)
            {
                index.Seek(key).MoveNext();
                index.SeekBefore(key).MovePrevious();
                Delete(index, index.Find(key, index.Hash(key)));
            }

            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        BytesAllocatedByARound();
        Assert.That(BytesAllocatedByARound(), Is.Zero);
    }

    private static WriteStream Add(VersionIndex index, ReadOnlySpan<byte> key) => index.Add(key, index.Hash(key));

    private static WriteStream Put(VersionIndex index, ReadOnlySpan<byte> key, ReadOnlySpan<byte> value)
    {
        var stream = Add(index, key);
        index.Insert(stream, above: default, new Timestamp(1, 1), EntryKind.Version, isDeletion: false, value);
        return stream;
    }

    private static void Delete(VersionIndex index, WriteStream stream)
    {
        while (!stream.IsEmpty)
            index.RemoveBeneath(stream, above: default);
        index.Remove(stream);
    }

    private static Written InsertAnything(VersionIndex index, WriteStream stream, Entry above, Random random)
    {
        var value = TestKeys.Bytes(random, random.Next(500) == 0 ? random.Next(40_000) : random.Next(100));
        var timestamp = new Timestamp(random.NextInt64(), (uint)random.NextInt64());
        var (kind, isDeletion) = ((EntryKind)random.Next(4), random.Next(2) == 0);
        var entry = index.Insert(stream, above, timestamp, kind, isDeletion, value);
        var written = new Written(entry.Handle, timestamp, kind, isDeletion, false, false, 0, Convert.ToHexString(value));
        if (random.Next(2) == 0)
            return written;

        written = written with { Kind = (EntryKind)random.Next(4), IsQueued = random.Next(2) == 0, Tag = (uint)random.Next() };
        entry.IsQueued = true;
        (entry.Kind, entry.IsQueued, entry.Tag) = (written.Kind, written.IsQueued, written.Tag);
        return written;
    }

    private static IEnumerable<Written> EntriesOf(VersionIndex index, WriteStream stream)
    {
        for (var entry = index.Newest(stream); !entry.IsNull; entry = index.Older(entry))
            yield return Written.Of(entry);
    }

    private sealed record Written(
        uint Handle, Timestamp Timestamp, EntryKind Kind, bool IsDeletion, bool IsQueued, bool IsDetached, uint Tag, string Value)
    {
        public static Written Of(Entry entry) => new(
            entry.Handle, entry.Timestamp, entry.Kind, entry.IsDeletion, entry.IsQueued, entry.IsDetached, entry.Tag,
            Convert.ToHexString(entry.Value));
    }
}
