using CsCheck;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Engine;

internal sealed class ShardSetTests
{
    [Test]
    public void It_behaves_as_a_sorted_set()
    {
        var shards = Gen.UShort[0, Limits.Shards - 1].Array[0, 40];
        Properties.ForAll(Gen.Select(shards, shards), pair =>
        {
            var (added, removed) = pair;
            var model = added.Except(removed).Order().ToList();
            var set = ShardSet.Of(added);
            foreach (var shard in removed)
                set.Remove(shard);

            List<ushort> listed = [];
            foreach (var shard in set)
                listed.Add(shard);

            Assert.That(listed, Is.EqualTo(model));
            Assert.That((set.Count, set.IsEmpty), Is.EqualTo((model.Count, model.Count == 0)));
            Assert.That(set.IsSubsetOf(ShardSet.Of(added)));
            Assert.That(ShardSet.Of(added).IsSubsetOf(set), Is.EqualTo(!added.Intersect(removed).Any()));
        });
    }
}
