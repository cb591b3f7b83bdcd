using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

internal sealed class WriteBufferTests
{
    [Test]
    public void The_memory_of_a_burst_comes_back_once_the_runs_have_stayed_small()
    {
        var budget = new MemoryBudget(long.MaxValue);
        using var buffer = new WriteBuffer(budget);
        var kept = new List<bool>();

        foreach (var versions in (int[])[4000, 10, 4000, 10, 10])
        {
            for (var time = 1; time <= versions; time++)
                buffer.Append("key"u8, new byte[1000], new VersionFacts(new Timestamp(time, 1)));
            buffer.Reset();
            kept.Add(budget.Used > 0);
        }

        Assert.That(kept, Is.EqualTo([true, true, true, true, false]));
    }

    [Test]
    public void It_sorts_by_rising_key_and_falling_timestamp_whatever_the_keys_share()
    {
        using var rig = new RunRig(settings: new LogSettings());
        var random = rig.Random;
        for (var round = 0; round < 60; round++, rig.Store.Clear())
        {
            // Keys branch off one stem at any depth, so that some need more digits than the sort will look at.
            string Letters(int count) => random.GetString("\0k\u00ff", count);
            var stem = Letters(random.Next(1, 200));
            string Key(int _) => stem[..random.Next(1, stem.Length + 1)] + Letters(random.Next(10));
            string[] keys = [.. Enumerable.Range(0, 1 << random.Next(10)).Select(Key)];
            var versions = Enumerable.Range(0, random.Next(1, 1500))
                .Select(_ => (Key: keys[random.Next(keys.Length)], At: new Timestamp(random.Next(1, 30), (uint)random.Next(30))))
                .Distinct().ToList();

            rig.Client.Write(buffer =>
            {
                versions.ForEach(version => buffer.Append(RunModel.Bytes(version.Key), [], new VersionFacts(version.At)));
                Assert.That(buffer.Oldest, Is.EqualTo(versions.Min(version => version.At.Nanoseconds)));
            });

            var sorted = rig.Client.Export(int.MaxValue)
                .Select(bytes => (RunModel.Text(StoredVersion.Read(bytes).Key), StoredVersion.Read(bytes).Timestamp));
            var expected = versions.OrderBy(each => each.Key, StringComparer.Ordinal).ThenByDescending(each => each.At);
            Assert.That(sorted.SequenceEqual(expected), $"round {round}");
        }
    }
}
