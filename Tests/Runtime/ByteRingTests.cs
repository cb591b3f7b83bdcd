using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Tests.Runtime;

internal sealed class ByteRingTests
{
    [TestCase(1, 2_000)]
    [TestCase(64, 100_000)]
    [TestCase(4096, 4_000_000)]
    public async Task Bytes_cross_between_threads_in_order_and_a_waiting_writer_is_always_woken(int capacity, int total)
    {
        var sent = new byte[total];
        new Random(capacity).NextBytes(sent);
        using var ring = new ByteRing(capacity, new MemoryBudget(long.MaxValue));
        using SemaphoreSlim room = new(0), data = new(0);

        var writer = Task.Run(() =>
        {
            var random = new Random(1);
            for (var at = 0; at < total;)
            {
                var offered = Math.Min(random.Next(1, (2 * capacity) + 1), total - at);
                var written = ring.Write(sent.AsSpan(at, offered));
                at += written;
                data.Release();
                if (written < offered && !room.Wait(FrameSocket.Timeout))
                    throw new TimeoutException("the writer was never woken");
            }
        });

        var received = new List<byte>();
        var sizes = new Random(2);
        while (received.Count < total && (!ring.Peek().IsEmpty || data.Wait(FrameSocket.Timeout)))
        {
            var piece = ring.Peek();
            var count = Math.Min(piece.Length, sizes.Next(1, capacity + 1));
            received.AddRange(piece[..count]);
            if (count > 0 && ring.Release(count))
                room.Release();
        }

        await writer;
        Assert.That(received.SequenceEqual(sent), Is.True);
    }

    [Test]
    public void A_queue_holds_what_a_list_would_and_trims_to_fit()
    {
        var random = new Random(3);
        var budget = new MemoryBudget(long.MaxValue);
        using var queue = new ByteQueue(budget);
        var model = new List<byte>();
        for (var step = 0; step < 3000; step++)
        {
            var added = new byte[random.Next(1 << random.Next(18))];
            random.NextBytes(added);
            queue.Add(added);
            model.AddRange(added);

            var taken = random.Next(4) == 0 ? model.Count : random.Next(model.Count + 1);
            queue.Take(taken);
            model.RemoveRange(0, taken);
            if (step % 7 == 0)
            {
                queue.Trim();
                Assert.That(budget.Used, Is.LessThanOrEqualTo(Math.Max(1024, 4 * model.Count)));
            }

            Assert.That(queue.Bytes.SequenceEqual(model.ToArray()), Is.True);
            Assert.That(queue.IsEmpty, Is.EqualTo(model.Count == 0));
        }
    }
}
