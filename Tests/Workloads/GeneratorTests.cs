using K2Fast.Workloads;
using K4os.Compression.LZ4;

namespace K2Fast.Tests.Workloads;

internal sealed class GeneratorTests
{
    private static readonly KeySet Keys = new(KeySet.StandardPrefix, 1000);

    [Test]
    public void Keys_have_sixteen_bytes_and_sort_by_number()
    {
        var texts = Enumerable.Range(0, Keys.Count).Select(Keys.TextOf).ToArray();

        Assert.That(texts[42], Is.EqualTo("key:000000000042"));
        Assert.That(texts, Is.Unique.And.Ordered.Using((IComparer<string>)StringComparer.Ordinal));
    }

    [TestCase(2)]
    [TestCase(50)]
    [TestCase(1000)]
    public void Each_rank_comes_up_as_often_as_its_Zipfian_weight_says(int count)
    {
        const int Draws = 2_000_000;
        var seen = Draw(new Zipfian(count, 0.8), count, Draws).OrderDescending().ToArray();
        var weights = Enumerable.Range(1, count).Select(rank => Math.Pow(rank, -0.8)).ToArray();
        var scale = Draws / weights.Sum();

        for (var rank = 0; rank < count; rank++)
            Assert.That(seen[rank], Is.EqualTo(weights[rank] * scale).Within(5 * Math.Sqrt(weights[rank] * scale)));
    }

    [Test]
    public void Hot_keys_are_spread_over_the_key_space()
    {
        var seen = Draw(Keys.Popularity, Keys.Count, 200_000);
        var hottest = Enumerable.Range(0, Keys.Count).OrderByDescending(key => seen[key]).Take(40);

        Assert.That(hottest.Select(key => key * 4 / Keys.Count).Distinct(), Is.EquivalentTo(new[] { 0, 1, 2, 3 }));
    }

    [TestCase(Workload.YcsbT, 3, 0.5)]
    [TestCase(Workload.Get, 1, 0.0)]
    [TestCase(Workload.SingleCommit, 1, 1.0)]
    public void A_request_has_its_workloads_mix(string workload, int operations, double writeShare)
    {
        const int Requests = 20_000;
        var request = NewRequest(workload);
        var puts = 0.0;
        for (var i = 0; i < Requests; i++)
        {
            request.Next();
            puts += Enumerable.Range(0, request.Count).Count(request.IsPut);
        }

        Assert.That(request.Count, Is.EqualTo(operations));
        Assert.That(puts / Requests / operations, Is.EqualTo(writeShare).Within(0.01));
    }

    [Test]
    public void A_transfer_is_between_two_different_accounts()
    {
        var transfer = new Transfer(new KeySet("", 2), seed: 1);
        for (var i = 0; i < 1000; i++)
        {
            transfer.Next();
            Assert.That(transfer.From.ToArray(), Is.Not.EqualTo(transfer.To.ToArray()));
        }
    }

    [Test]
    public void Values_do_not_compress_even_when_all_are_for_one_key()
    {
        var request = ((RequestWorkload)Workload.Named(Workload.SingleCommit, new KeySet("", 2))).NewRequest(seed: 1);
        var values = new List<byte>();
        for (var i = 0; i < 500; i++)
        {
            request.Next();
            values.AddRange(request.Value(0).Span);
        }

        Assert.That(LZ4Pickler.Pickle([.. values]), Has.Length.AtLeast(500 * 100));
    }

    [Test]
    public void Drawing_transactions_allocates_nothing()
    {
        var request = NewRequest(Workload.YcsbT);
        var transfer = new Transfer(Keys, seed: 1);
        AllocatedByDrawing();

        Assert.That(AllocatedByDrawing(), Is.Zero);

        long AllocatedByDrawing()
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            for (var i = 0; i < 500; i++)
            {
                request.Next();
                transfer.Next();
                transfer.Debit("1000"u8);
            }

            return GC.GetAllocatedBytesForCurrentThread() - before;
        }
    }

    private static Request NewRequest(string workload) => ((RequestWorkload)Workload.Named(workload, Keys)).NewRequest(seed: 1);

    private static int[] Draw(Zipfian zipfian, int count, int draws)
    {
        var random = new SplitMix(1);
        var seen = new int[count];
        for (var i = 0; i < draws; i++)
            seen[zipfian.Next(ref random)]++;
        return seen;
    }
}
