using System.Text;
using K2Fast.Protocol;

namespace K2Fast.Tests.Protocol;

internal sealed class ShardMapTests
{
    private static readonly ShardMap Map = ShardMap.RoundRobin(Limits.Shards, cores: 2);

    [Test]
    public void The_hash_that_stored_data_depends_on_is_xxh3() => Assert.That(Keys.Hash("abc"u8), Is.EqualTo(0x78AF5F94892F3950));

    [TestCase("user/{ada}/balance", "ada")]
    [TestCase("{ada}{bob}", "ada")]
    [TestCase("a{{b}}", "{b")]
    [TestCase("a{}{b}", "a{}{b}")]
    [TestCase("a}{b", "a}{b")]
    public void Only_a_first_tag_that_is_not_empty_is_hashed(string key, string hashed) =>
        Assert.That(Map.ShardOf(Encoding.UTF8.GetBytes(key)), Is.EqualTo(Keys.Hash(Encoding.UTF8.GetBytes(hashed)) >> 56));

    [Test]
    public void A_range_is_sent_to_one_shard_only_if_no_other_can_hold_a_key_of_it()
    {
        var random = new Random(1);
        byte[] Key() => random.GetItems("a{|}~"u8, random.Next(6));
        var confined = 0;
        for (var i = 0; i < 200_000; i++)
        {
            byte[] stem = Key(), from = [.. stem, .. Key()], to = [.. stem, .. Key()], key = [.. stem, .. Key()];
            if (Map.TryFindOnlyShard(from, to, out var shard) && Keys.IsInRange(key, from, to))
            {
                confined++;
                Assert.That(Map.ShardOf(key), Is.EqualTo(shard));
            }
        }

        Assert.That(confined, Is.GreaterThan(100));
        Assert.That(Map.TryFindOnlyShard("t/{1}"u8, "t/{1~"u8, out _), "the range of a prefix that ends with its tag");
    }
}
