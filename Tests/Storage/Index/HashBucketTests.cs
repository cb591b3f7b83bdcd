using System.Runtime.InteropServices;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public class HashBucketTests
{
    [Test]
    public void The_vector_and_the_loop_find_the_same_slots()
    {
        var random = new Random(1);
        byte[] tags = [HashBucket.FreeTag, 1, 0x80, 0xFF];
        for (var round = 0; round < 1000; round++)
        {
            // The bytes after the tags look like tags too, and must not be taken for slots.
            var bytes = random.GetItems(tags, 64);
            var bucket = MemoryMarshal.Read<HashBucket>(bytes);
            var tag = tags[round % tags.Length];
            var expected = Enumerable.Range(0, HashBucket.Slots).Where(slot => bytes[slot] == tag).Sum(slot => 1 << slot);

            Assert.That(new[] { bucket.SlotsTaggedBy128(tag), bucket.SlotsTaggedOneByOne(tag) }, Is.All.EqualTo(expected));
        }
    }
}
