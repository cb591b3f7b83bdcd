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
    public void A_range_reaches_every_shard_that_can_hold_a_key_of_it()
    {
        var random = new Random(1);
        byte[] Key() => random.GetItems<byte>([.. "a{|}~"u8, 0xFF], random.Next(5));
        var layout = Spans("a", "{a}|", "|", "}a", "\xFF\xFF");
        var confined = 0;
        for (var i = 0; i < 200_000; i++)
        {
            byte[] stem = Key(), from = [.. stem, .. Key()], to = [.. stem, .. Key()], key = [.. stem, .. Key()];
            var shards = layout.ShardsOf(from, to);
            Assert.That(shards.RestEnd > 0 || shards.End > shards.First);
            confined += shards == ShardRanges.Only(shards.First) ? 1 : 0;
            if (Keys.IsInRange(key, from, to) && !shards.Includes(layout.ShardOf(key)))
                Assert.Fail($"{Convert.ToHexString(key)} is missed from {Convert.ToHexString(from)}");
        }

        Assert.That(confined, Is.GreaterThan(100));
    }

    [TestCase("a/", "a0", 4, 8)]
    [TestCase("b/x", "b/y", 8, 12)]
    [TestCase("c", "", 0, 4)]
    [TestCase("", "a/", 0, 4)]
    public void A_range_within_one_span_reaches_no_other(string from, string to, int first, int end) =>
        Assert.That(
            Spans("b/", "a/").ShardsOf(Bytes(from), Bytes(to)), Is.EqualTo(new ShardRanges(0, (ushort)first, (ushort)end)));

    [Test]
    public void The_range_of_a_prefix_that_ends_with_its_tag_reaches_one_shard() =>
        Assert.That(Map.Layout.ShardsOf("t/{1}"u8, "t/{1~"u8), Is.EqualTo(ShardRanges.Only(Map.ShardOf("{1}"u8))));

    [Test]
    public void Spans_that_overlap_are_refused() => Assert.That(() => Spans("a/", "a/b"), Throws.ArgumentException);

    [Test]
    public void A_map_survives_the_wire_and_no_damage_to_it_throws()
    {
        Member[] members = [new(1, "n1", 0, "127.0.0.1:1", 2), new(7, "n7", 1, "127.0.0.1:7", 1)];
        var map = new ShardMap(Spans("a/"), members, (shard, region) => CoreId.Of(members[region].Number, 0), version: 9);
        var bytes = map.Encoded.ToArray();

        var decoded = MapCodec.TryDecode(bytes)!;
        Assert.That(decoded.Members, Is.EqualTo(members));
        Assert.That((decoded.Version, decoded.Layout.Epoch), Is.EqualTo((9, Duration.Millisecond)));
        Assert.That((decoded.OwnerOf(5), decoded.HolderOf(5, 1)), Is.EqualTo((CoreId.Of(1, 0), CoreId.Of(7, 0))));

        for (var at = 0; at < bytes.Length; at++)
        {
            Assert.That(MapCodec.TryDecode(bytes.AsSpan(0, at)), Is.Null);
            Assert.That(() => MapCodec.TryDecode([.. bytes[..at], 0xFF, .. bytes[(at + 1)..]]), Throws.Nothing);
        }
    }

    private static byte[] Bytes(string text) => Encoding.Latin1.GetBytes(text);

    private static Layout Spans(params string[] prefixes) =>
        new(["a", "b"], prefixes.Append("").Select(prefix => new KeySpan(Bytes(prefix), 0, [1], 4)), Duration.Millisecond);
}
