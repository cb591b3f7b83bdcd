using System.Numerics;
using System.Text;
using K2Fast.Client;

namespace K2Fast.Tests.Client;

internal sealed class TupleKeyTests
{
    /// <summary>The first five are the test cases of FoundationDB's design/tuple.md. The rest follow from its rules.</summary>
    private static readonly (object? Element, string Hex)[] Vectors =
    [
        ("foo\0bar"u8.ToArray(), "01666F6F00FF62617200"),
        ("F\u00d4O\0bar", "0246C3944F00FF62617200"),
        (new object?[] { "foo\0bar"u8.ToArray(), null, Array.Empty<object?>() }, "0501666F6F00FF6261720000FF050000"),
        (-5551212L, "11AB4B93"),
        (-42f, "203DD7FFFF"),
        (null, "00"),
        (0L, "14"),
        (-1L, "13FE"),
        (255L, "15FF"),
        (256L, "160100"),
        (long.MaxValue, "1C7FFFFFFFFFFFFFFF"),
        (long.MinValue, "0C7FFFFFFFFFFFFFFF"),
        (new BigInteger(ulong.MaxValue), "1CFFFFFFFFFFFFFFFF"),
        (BigInteger.One << 64, "1D09010000000000000000"),
        (-(BigInteger.One << 64), "0BF6FEFFFFFFFFFFFFFFFF"),
        (1.0, "21BFF0000000000000"),
        (false, "26"),
        (true, "27"),
        (Guid.Parse("00112233-4455-6677-8899-aabbccddeeff"), "3000112233445566778899AABBCCDDEEFF"),
    ];

    private static readonly Type[] TypeOrder =
    [
        typeof(byte[]), typeof(string), typeof(object[]), typeof(long), typeof(float), typeof(double), typeof(bool), typeof(Guid),
    ];

    [Test]
    public void Elements_pack_as_in_FoundationDB()
    {
        foreach (var (element, hex) in Vectors)
        {
            Assert.That(Convert.ToHexString(TupleKey.Pack([element]).Span), Is.EqualTo(hex));
            Assert.That(TupleKey.Unpack(Convert.FromHexString(hex)), Is.EqualTo(new[] { element }));
        }
    }

    [Test]
    public void Every_integer_type_and_both_kinds_of_nesting_pack_alike()
    {
        Assert.That(TupleKey.Pack((byte)7, (short)7, 7u, (Int128)7), Is.EqualTo(TupleKey.Pack(7L, 7L, 7L, 7L)));
        Assert.That(TupleKey.Pack("a", (1, "b")), Is.EqualTo(TupleKey.Pack("a", new object[] { 1, "b" })));
        Assert.That(TupleKey.Unpack(TupleKey.Pack(7))[0], Is.TypeOf<long>());
    }

    [Test]
    public void Random_tuples_round_trip_and_sort_as_their_keys_do()
    {
        var random = new Random(1);
        for (var round = 0; round < 20_000; round++)
        {
            object?[] left = AnyTuple(random, 0), right = [.. left.Take(random.Next(3)), .. AnyTuple(random, 0)];
            Assert.That(Compare(TupleKey.Unpack(TupleKey.Pack(left)), left), Is.Zero);
            var order = TupleKey.Pack(left).CompareTo(TupleKey.Pack(right));
            Assert.That(Math.Sign(order), Is.EqualTo(Math.Sign(Compare(left, right))));
        }
    }

    [Test]
    public void A_range_holds_only_longer_tuples_with_its_elements()
    {
        var range = TupleKey.Range("user", "a");
        bool Holds(Bytes key) => range.From <= key && key < range.To;

        Assert.That(new[] { TupleKey.Pack("user", "a", null), TupleKey.Pack("user", "a", Guid.AllBitsSet) }.All(Holds));
        Assert.That(new[] { "a", "a\0", "b" }.Select(name => TupleKey.Pack("user", name)).Any(Holds), Is.False);
    }

    [TestCase("0261")]
    [TestCase("02FF00")]
    [TestCase("0514")]
    [TestCase("1601")]
    [TestCase("1D")]
    [TestCase("3000")]
    [TestCase("FF")]
    public void A_key_that_is_no_tuple_is_refused(string hex) =>
        Assert.Throws<FormatException>(() => TupleKey.Unpack(Convert.FromHexString(hex)));

    [Test]
    public void Endless_nesting_and_unknown_types_are_refused()
    {
        var loop = new object?[1];
        loop[0] = loop;

        Assert.Throws<ArgumentException>(() => TupleKey.Pack(loop));
        Assert.Throws<ArgumentException>(() => TupleKey.Pack(1.5m));
        Assert.Throws<FormatException>(() => TupleKey.Unpack(Enumerable.Repeat((byte)5, 100_000).ToArray()));
    }

    private static object?[] AnyTuple(Random random, int depth) =>
        [.. Enumerable.Range(0, random.Next(4)).Select(_ => AnyElement(random, depth))];

    private static object? AnyElement(Random random, int depth) => random.Next(depth < 3 ? 10 : 9) switch
    {
        0 => null,
        1 => random.GetItems<byte>([0, 1, 0xFE, 0xFF], random.Next(4)),
        2 => string.Concat(random.GetItems(["\0", "a", "é", "\uffff", "😀"], random.Next(4))),
        3 => random.NextInt64(long.MinValue, long.MaxValue) >> random.Next(64),
        4 => ((BigInteger.One << (8 * random.Next(12))) + random.Next(-1, 2)) * ((2 * random.Next(2)) - 1),
        5 => BitConverter.Int32BitsToSingle((int)random.NextInt64()),
        6 => random.GetItems([double.NegativeInfinity, -1.5, -0.0, 0.0, double.Epsilon, random.NextDouble(), double.NaN], 1)[0],
        7 => random.Next(2) == 0,
        8 => new Guid(random.GetItems<byte>([0, 0x80], 16)),
        _ => AnyTuple(random, depth + 1),
    };

    private static int Compare(object? left, object? right) => (left, right) switch
    {
        (byte[] a, byte[] b) => a.AsSpan().SequenceCompareTo(b),
        (string a, string b) => Compare(Encoding.UTF8.GetBytes(a), Encoding.UTF8.GetBytes(b)),
        (object?[] a, object?[] b) => a.Zip(b, Compare).FirstOrDefault(order => order != 0, a.Length - b.Length),
        (long a, long or BigInteger) => Compare(new BigInteger(a), right),
        (BigInteger a, long b) => a.CompareTo(b),
        (BigInteger a, BigInteger b) => a.CompareTo(b),
        (float a, float b) => default(TotalOrderIeee754Comparer<float>).Compare(a, b),
        (double a, double b) => default(TotalOrderIeee754Comparer<double>).Compare(a, b),
        (bool a, bool b) => a.CompareTo(b),
        (Guid a, Guid b) => string.CompareOrdinal(a.ToString(), b.ToString()),
        _ => RankOf(left) - RankOf(right),
    };

    private static int RankOf(object? element) =>
        Array.IndexOf(TypeOrder, element is BigInteger ? typeof(long) : element?.GetType());
}
