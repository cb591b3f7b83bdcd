using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public class KeyHeadsTests
{
    [Test]
    public void Every_width_of_vector_counts_alike()
    {
        var random = new Random(1);
        uint[] edges = [0, 1, int.MaxValue, 1u << 31, uint.MaxValue - 1, uint.MaxValue];
        uint NextHead() => random.Next(2) == 0 ? edges[random.Next(edges.Length)] : (uint)random.NextInt64();

        for (var round = 0; round < 2000; round++)
        {
            var heads = Enumerable.Range(0, round % (TreeNode.Capacity + 1)).Select(_ => NextHead()).Order().ToArray();
            var head = NextHead();
            int[] counts =
            [
                KeyHeads.CountBelowBy256(heads, head),
                KeyHeads.CountBelowBy128(heads, head),
                KeyHeads.CountBelowOneByOne(heads, head),
            ];
            Assert.That(counts, Is.All.EqualTo(heads.Count(other => other < head)));
        }
    }

    [Test]
    public void Heads_never_contradict_the_order_of_their_keys([Values] KeyShape shape)
    {
        var random = new Random(1);
        var keys = Enumerable.Range(0, 2000).Select(_ => TestKeys.Next(random, shape)).Order(TestKeys.Order);

        Assert.That(keys.Select(key => KeyHeads.Of(key, 0)), Is.Ordered);
    }
}
