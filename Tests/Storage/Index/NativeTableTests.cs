using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

public class NativeTableTests
{
    [Test]
    public void It_acts_as_a_list_and_returns_all_that_it_charged()
    {
        var random = new Random(1);
        var budget = new MemoryBudget(long.MaxValue);
        var table = new NativeTable<long>(budget);
        var model = new List<long>();
        while (model.Count < 5000)
        {
            model.Add(random.NextInt64());
            Assert.That(table.Add(model[^1]), Is.EqualTo(model.Count - 1));
            var at = random.Next(model.Count);
            table[at] = model[at] = random.NextInt64();
        }

        Assert.That(Enumerable.Range(0, table.Count).Select(at => table[at]), Is.EqualTo(model));
        Assert.That(budget.Used, Is.InRange(5000 * sizeof(long), 10_000 * sizeof(long)));
        table.Dispose();
        Assert.That(budget.Used, Is.Zero);
    }
}
