using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage.Index;

[TestFixture]
internal sealed class SkipIndexTests
{
    [Test]
    public void A_search_of_a_long_stream_ends_a_few_steps_above_its_timestamp_while_the_oldest_entries_go()
    {
        const int Length = 100_000;
        var budget = new MemoryBudget(long.MaxValue);
        using (var index = new VersionIndex(budget))
        {
            var stream = index.Add("hot"u8, index.Hash("hot"u8));
            var entries = new List<Entry>();
            for (var time = 0; time < 2 * Length; time++)
            {
                entries.Add(index.Insert(stream, default, new Timestamp(1000L * time, 1), EntryKind.Version, false, "v"u8));
                if (time >= Length)
                    index.RemoveBeneath(stream, entries[time - Length + 1]);
            }

            var steps = Enumerable.Range(Length, Length - 1).Where(time => time % 97 == 0).Select(time =>
                (index.SkipTowards(stream, entries[^1], entries[time].Timestamp).Timestamp.Nanoseconds / 1000) - time);

            Assert.That(steps, Has.All.InRange(1, 1024));
        }

        Assert.That(budget.Used, Is.Zero);
    }
}
