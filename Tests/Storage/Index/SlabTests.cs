using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public class SlabTests
{
    [Test]
    public void Every_size_gets_the_smallest_class_that_holds_it()
    {
        var wrong = Enumerable.Range(SizeClass.SmallestBytes, SizeClass.LargestBytes - SizeClass.SmallestBytes + 1)
            .Where(size => SizeClass.BytesOf(SizeClass.Of(size)) < size || SizeClass.BytesOf(SizeClass.Of(size) - 1) >= size);

        Assert.That(wrong, Is.Empty);
        Assert.That(SizeClass.Of(SizeClass.LargestBytes), Is.EqualTo(SizeClass.Count - 1));
    }

    [Test]
    public void Blocks_keep_their_bytes_while_others_come_and_go([Range(1, 3)] int seed)
    {
        var random = new Random(seed);
        var budget = new MemoryBudget(long.MaxValue);
        using (var pool = new PagePool(budget))
        using (var slab = new Slab(budget, pool))
        {
            var model = new List<(uint Handle, byte[] Bytes)>();
            for (var step = 0; step < 120_000; step++)
            {
                var isGrowing = step / 25_000 % 2 == 0;
                if (model.Count == 0 || random.Next(10) < (isGrowing ? 9 : 1))
                {
                    var bytes = TestKeys.Bytes(random, NextSize(random));
                    model.Add((slab.Allocate(bytes.Length), bytes));
                    bytes.CopyTo(slab.BytesOf(model[^1].Handle));
                    continue;
                }

                var at = random.Next(model.Count);
                Assert.That(slab.BytesOf(model[at].Handle).StartsWith(model[at].Bytes), Is.True);
                slab.Free(model[at].Handle);
                model[at] = model[^1];
                model.RemoveAt(model.Count - 1);
            }

            Assert.That(model.All(block => block.Handle != 0 && slab.BytesOf(block.Handle).StartsWith(block.Bytes)), Is.True);
            Assert.That(slab.LiveBytes, Is.EqualTo(model.Sum(block => slab.BytesOf(block.Handle).Length)));
            Assert.That(budget.Used, Is.GreaterThan(slab.LiveBytes));
        }

        Assert.That(budget.Used, Is.Zero);
    }

    [Test]
    public void Freeing_one_size_makes_room_for_another()
    {
        var budget = new MemoryBudget(long.MaxValue);
        using var pool = new PagePool(budget);
        using var slab = new Slab(budget, pool);
        var handles = Enumerable.Range(0, 100_000).Select(_ => slab.Allocate(128)).ToList();
        var peak = budget.Used;

        handles.ForEach(slab.Free);
        Assert.That(budget.Used, Is.LessThan(peak / 50));

        for (var i = 0; i < 12_000; i++)
            slab.Allocate(1024);
        Assert.That(budget.Used, Is.LessThan(peak));
    }

    [Test]
    public void A_free_slot_is_promised_only_when_taking_it_charges_no_page()
    {
        var random = new Random(1);
        var budget = new MemoryBudget(long.MaxValue);
        using var pool = new PagePool(budget);
        using var slab = new Slab(budget, pool);
        var promises = 0;
        for (var step = 0; step < 20_000; step++)
        {
            var bytes = NextSize(random);
            var (isPromised, before) = (slab.HasFreeSlot(bytes), budget.Used);
            slab.Allocate(bytes);
            Assert.That(budget.Used == before, Is.EqualTo(isPromised));
            promises += isPromised ? 1 : 0;
        }

        Assert.That(promises, Is.InRange(10_000, 19_999));
    }

    private static int NextSize(Random random) => random.Next(200) switch
    {
        0 => SizeClass.LargestBytes + random.Next(-1, 2),
        1 => random.Next(2) == 0 ? PagePool.PageBytes : random.Next(1, 100_000),
        < 10 => random.Next(1, 5000),
        < 100 => random.Next(1, 300),
        < 150 => 124,
        _ => 16,
    };
}
