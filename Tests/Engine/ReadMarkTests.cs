using System.Text;
using CsCheck;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Engine;

/// <summary>The marks of absent keys and of ranges, when there are more than can be kept exactly.</summary>
internal sealed class ReadMarkTests : EngineTest
{
    [Test]
    public void Reads_of_absent_keys_cause_no_conflict_in_another_part_of_the_key_space()
    {
        var (elsewhere, among, same) = (Cluster.Begin(), Cluster.Begin(), Cluster.Begin());
        foreach (var some in Enumerable.Range(0, 100_000).Chunk(5000))
            Assert.That(Cluster.Connect().Batch([.. some.Select(index => Op.Get($"app/cache/{Scatter(index)}"))]), Succeeds);

        Assert.That(elsewhere.Step(PutsUnder("app/cart/")), Succeeds);
        Assert.That(elsewhere.Step(PutsUnder("app/backup/")), Succeeds);
        Assert.That(same.Put($"app/cache/{Scatter(99_999)}", "v").Text, Does.Match("^a later transaction has read \"[^ ]*\"$"));
        AssertIsRounded(among.Step(PutsUnder("app/cache/5")));
    }

    [Test]
    public void A_few_reads_of_absent_keys_cause_no_conflict_even_among_them()
    {
        var writer = Cluster.Begin();
        Assert.That(Cluster.Connect().Batch([.. Enumerable.Range(0, 200).Select(index => Op.Get($"k/{index}-"))]), Succeeds);

        Assert.That(writer.Step(PutsUnder("k/")), Succeeds);
    }

    [Test]
    public void Scans_cause_no_conflict_in_another_part_of_the_key_space()
    {
        UseSettings(new EngineSettings { RangeMarksPerPage = 16 });
        var (elsewhere, under) = (Cluster.Begin(), Cluster.Begin());
        var scanner = Cluster.Begin();
        for (var index = 0; index < 1000; index++)
            Assert.That(scanner.Step(Op.Scan($"app/feed/{Scatter(index)}/", $"app/feed/{Scatter(index)}0")), Succeeds);

        Assert.That(elsewhere.Step(PutsUnder("app/files/")), Succeeds);
        Assert.That(elsewhere.Step(PutsUnder("app/cart/")), Succeeds);
        AssertIsRounded(under.Put($"app/feed/{Scatter(3)}/x", "v"));
    }

    [Test]
    public void A_coarse_mark_is_never_below_the_true_one()
    {
        // Long keys differ only past what a bound keeps, and zeros are what it is padded with.
        var digit = Gen.Int[-1, 1].Select(number => (byte)number);
        var key = Gen.Select(Gen.Int[0, 3].Select(choice => choice < 2 ? 0 : 48 + choice), digit.Array[0, 3], digit)
            .Select((length, tail, filler) => (byte[])[.. Enumerable.Repeat(filler, length), .. tail]);
        var read = Gen.Select(key, key, Gen.Bool, Gen.Long[1, 50]);
        var cases = Gen.Select(read.Array[1, 40], key.Array[20], Gen.Int[2, 12]);
        Properties.ForAll(cases, drawn => Check(drawn.Item1, drawn.Item2, drawn.Item3));

        static void Check((byte[] From, byte[] To, bool IsRange, long At)[] reads, byte[][] probes, int segments)
        {
            using var marks = new CoarseMarks(new EngineSettings { CoarseMarks = segments }, new MemoryBudget(long.MaxValue));
            foreach (var (from, to, isRange, at) in reads)
            {
                if (isRange)
                    marks.Raise(from, to, new Timestamp(at, 0), lowWater: 10);
                else
                    marks.Raise(from, new Timestamp(at, 0), lowWater: 10);
            }

            foreach (var probe in probes.Concat(reads.Select(read => read.From)))
            {
                var covering = reads.Where(read =>
                    read.IsRange ? Keys.IsInRange(probe, read.From, read.To) : probe.AsSpan().SequenceEqual(read.From));
                Assert.That(marks.MarkOf(probe).Nanoseconds, Is.AtLeast(covering.Select(read => read.At).Append(0).Max()));
            }
        }
    }

    private static string Scatter(int index) => $"{Keys.Hash(Encoding.ASCII.GetBytes($"{index}")):x16}";

    private static Op[] PutsUnder(string prefix) =>
        [.. Enumerable.Range(0, 1000).Select(index => Op.Put($"{prefix}{index}", "v"))];

    private static void AssertIsRounded(Reply reply)
    {
        Assert.That(reply, FailsWith(ErrorCode.Conflict));
        Assert.That(reply.Text, Does.Contain("or a key near it").And.Contain("rounded up"));
    }
}
