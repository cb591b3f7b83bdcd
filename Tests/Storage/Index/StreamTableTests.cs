using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public sealed class StreamTableTests
{
    [Test]
    public void It_finds_what_a_dictionary_finds_as_it_grows_and_shrinks([Values(0ul, 77ul)] ulong seed)
    {
        var random = new Random((int)seed);
        using var index = new VersionIndex(new MemoryBudget(long.MaxValue), seed);
        var model = new Dictionary<int, uint>();
        foreach (var percentPresent in new[] { 90, 50, 0, 0, 0, 70 })
        {
            for (var step = 0; step < 60_000; step++)
            {
                var number = random.Next(30_000);
                var key = TestKeys.Numbered(number);
                var hash = index.Hash(key);
                index.Prefetch(hash);
                var stream = index.Find(key, hash);
                Assert.That(stream.Handle, Is.EqualTo(model.GetValueOrDefault(number)));

                var shouldBePresent = random.Next(100) < percentPresent;
                if (shouldBePresent && stream.IsNull)
                    model[number] = index.Add(key, hash).Handle;
                else if (!shouldBePresent && model.Remove(number))
                    index.Remove(stream);
            }

            Assert.That(index.KeyCount, Is.EqualTo(model.Count));
        }
    }

    [Test]
    public void Keys_that_all_fall_in_one_segment_are_found_in_bounded_memory()
    {
        const ulong LeadingSegmentBits = 0xFFul << 32;
        var budget = new MemoryBudget(long.MaxValue);
        using var index = new VersionIndex(budget);
        var keys = Enumerable.Range(0, int.MaxValue).Select(BitConverter.GetBytes)
            .Where(key => (index.Hash(key) & LeadingSegmentBits) == 0).Take(12_000).ToList();

        var handles = keys.Select(key => index.Add(key, index.Hash(key)).Handle).ToList();

        Assert.That(keys.Select(key => index.Find(key, index.Hash(key)).Handle), Is.EqualTo(handles));
        Assert.That(budget.Used, Is.LessThan(1024 * 1024));
        handles.ForEach(handle => index.Remove(index.StreamAt(handle)));
        Assert.That(keys.All(key => index.Find(key, index.Hash(key)).IsNull), Is.True);
    }

    [Test]
    public void Keys_with_the_same_hash_are_told_apart_and_a_search_ends_when_every_bucket_was_passed()
    {
        var random = new Random(1);
        var budget = new MemoryBudget(long.MaxValue);
        using var pool = new PagePool(budget);
        using var slab = new Slab(budget, pool);
        var segment = new HashSegment(slab, bucketCount: 2, depth: 0);
        var model = new Dictionary<int, uint>();
        for (var step = 0; step < 50_000; step++)
        {
            var number = random.Next(40);
            var hash = (ulong)(number % 2) << 40;
            var key = TestKeys.Numbered(number);
            Assert.That(segment.Find(slab, key, hash).Handle, Is.EqualTo(model.GetValueOrDefault(number)));

            if (model.Remove(number, out var stream))
                segment.Remove(stream, hash);
            else if (segment.Count < 2 * HashBucket.Slots)
                segment.Add(model[number] = WriteStream.Create(slab, key).Handle, hash);
        }
    }
}
