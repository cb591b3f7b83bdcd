using System.Text;
using CsCheck;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Protocol;

internal sealed class CodecTests
{
    [Test]
    public void Headers_have_their_stated_sizes()
    {
        Assert.That(System.Runtime.CompilerServices.Unsafe.SizeOf<RequestHeader>(), Is.EqualTo(RequestHeader.Bytes));
        Assert.That(System.Runtime.CompilerServices.Unsafe.SizeOf<ReplyHeader>(), Is.EqualTo(ReplyHeader.Bytes));
    }

    [Test]
    public void Operations_read_back_as_written_and_a_run_that_is_cut_short_yields_only_whole_ones([Range(1, 20)] int seed)
    {
        var random = new Random(seed);
        var written = Enumerable.Range(0, 12)
            .Select(
                _ => (Kind: (OperationKind)random.Next(256), Key: RandomBytes(random, 300), Operand: RandomBytes(random, 70_000)))
            .ToList();
        using var buffer = new NativeBuffer(new MemoryBudget(0));
        List<int> ends = [0];
        foreach (var (kind, key, operand) in written)
        {
            Operation.Append(buffer, kind, key, operand);
            ends.Add(buffer.Length);
        }

        foreach (var cut in ends.SelectMany(end => new[] { end - 1, end, end + 3 })
            .Where(cut => cut >= 0 && cut <= buffer.Length))
        {
            var operations = new Operations(buffer.Span[..cut]);
            var read = 0;
            for (; operations.MoveNext(); read++)
            {
                var (operation, expected) = (operations.Current.Bytes.ToArray(), written[read]);
                Assert.That(operations.Current.Kind, Is.EqualTo(expected.Kind));
                Assert.That(operations.Current.Key.SequenceEqual(expected.Key)
                    && operations.Current.Operand.SequenceEqual(expected.Operand));
                Assert.That(operation, Has.Length.EqualTo(ends[read + 1] - ends[read]));
            }

            Assert.That(read, Is.EqualTo(ends.Count(end => end <= cut) - 1));
            Assert.That(operations.Rest.Length, Is.EqualTo(cut - ends[read]));
        }
    }

    [Test]
    public void Timestamps_order_as_pairs_and_survive_text()
    {
        var timestamps = Gen.Select(Gen.Long[0, 2], Gen.Int[-1, 1], (at, issuer) => new Timestamp(at, (uint)issuer));
        Properties.ForAll(Gen.Select(timestamps, timestamps), pair =>
        {
            var (left, right) = pair;
            var order = (left.Nanoseconds, left.Issuer).CompareTo((right.Nanoseconds, right.Issuer));
            Assert.That(left.CompareTo(right), Is.EqualTo(order));
            Assert.That(left < right, Is.EqualTo(left.Successor <= right));
            Assert.That(Timestamp.Parse(left.ToString()), Is.EqualTo(left));
        });
    }

    [Test]
    public void A_counter_adds_exactly_or_not_at_all_and_survives_text()
    {
        var numbers = Gen.OneOf(Gen.Long, Gen.Long[-2, 2], Gen.Long[-2, 2].Select(near => unchecked(long.MaxValue + near)));
        Properties.ForAll(Gen.Select(numbers, numbers), pair =>
        {
            var (left, right) = pair;
            var fits = Counter.TryAdd(left, right, out var sum);
            Assert.That(fits, Is.EqualTo((Int128)left + right == sum));
            Assert.That(Counter.TryParse(Counter.Format(sum, new byte[Counter.LongestText]), out var read) && read == sum);
        });
    }

    [Test]
    public void A_timestamp_is_two_decimals_and_nothing_else(
        [Values("", "1", "-1", "1-", "1-2-3", " 1-2", "1-4294967296", "1e3-1")] string text) =>
        Assert.That(Timestamp.TryParse(text, out _), Is.False);

    [TestCase("user/ada", "\"user/ada\"")]
    [TestCase("é \"q\" \\", "\"é \\\"q\\\" \\\\\"")]
    [TestCase("a\n\u001b[2J\u202e", "\"a\\x0a\\x1b[2J\\xe2\\x80\\xae\"")]
    public void A_key_in_a_message_cannot_act_on_a_terminal(string key, string shown) =>
        Assert.That(KeyText.Quote(Encoding.UTF8.GetBytes(key)), Is.EqualTo(shown));

    private static byte[] RandomBytes(Random random, int longest)
    {
        var bytes = new byte[random.Next(3) == 0 ? 0 : random.Next(longest)];
        random.NextBytes(bytes);
        return bytes;
    }
}
