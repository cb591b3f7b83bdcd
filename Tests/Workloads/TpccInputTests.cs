using K2Fast.Workloads.Tpcc;

namespace K2Fast.Tests.Workloads;

internal sealed class TpccInputTests
{
    private const int Draws = 200_000;

    [Test]
    public void NuRand_has_the_distribution_of_its_formula()
    {
        const int Mask = 15, Least = 1, Most = 50, Shift = 7;
        var expected = (from a in Enumerable.Range(0, Mask + 1) from b in Enumerable.Range(Least, Most) select a | b)
            .CountBy(bits => ((bits + Shift) % Most) + Least).ToDictionary();
        var random = new TpccRandom(TpccScale.Standard, 1);

        var drawn = Enumerable.Range(0, Draws).CountBy(_ => random.NuRand(Mask, Least, Most, Shift)).ToDictionary();

        Assert.That(drawn.Keys, Is.EquivalentTo(expected.Keys));
        foreach (var (number, ways) in expected)
        {
            var mean = (double)Draws * ways / ((Mask + 1) * Most);
            Assert.That(drawn[number], Is.EqualTo(mean).Within(5 * Math.Sqrt(mean)), $"{number}");
        }
    }

    [Test]
    public void The_standard_scale_draws_with_the_specifications_masks()
    {
        TpccRandom ours = new(TpccScale.Standard, 1), formula = new(TpccScale.Standard, 1);
        for (var i = 0; i < 1000; i++)
        {
            Assert.That(ours.Item(), Is.EqualTo(formula.NuRand(8191, 1, 100_000, 7911)));
            Assert.That(ours.Customer(), Is.EqualTo(formula.NuRand(1023, 1, 3000, 259)));
            Assert.That(ours.WantedName(), Is.EqualTo(formula.NuRand(255, 0, 999, 223)));
        }
    }

    [TestCase(371, "PRICALLYOUGHT")]
    [TestCase(40, "BARPRESBAR")]
    public void A_last_name_spells_its_digits(int number, string name) =>
        Assert.That(TpccRandom.LastName(number), Is.EqualTo(name));

    [Test]
    public void A_terminal_draws_the_specifications_mix()
    {
        var terminal = new Terminal(TpccDatabase.Spread(TpccScale.Standard, 3, [""]), warehouse: 2, seed: 1);
        var all = Enumerable.Range(0, Draws).Select(_ => terminal.Next()).ToArray();
        var orders = all.OfType<NewOrder>().ToArray();

        AssertShare(all, each => each is NewOrder, 0.45);
        AssertShare(all, each => each is Payment, 0.43);
        AssertShare(all, each => each is OrderStatus, 0.04);
        AssertShare(all, each => each is Delivery, 0.04);
        AssertShare(all, each => each is StockLevel, 0.04);
        AssertShare(orders, order => order.Lines[^1].Item > TpccScale.Standard.Items, 0.01);
        AssertShare(orders.SelectMany(order => order.Lines), line => line.Supplier != 2, 0.01);
        AssertShare(all.OfType<Payment>(), payment => payment.Payer.Warehouse != 2, 0.15);
        AssertShare(all.OfType<Payment>(), payment => payment.Payer.IsByName, 0.6);
        AssertShare(all.OfType<OrderStatus>(), status => status.Buyer.IsByName, 0.6);
        Assert.That(orders.Select(order => order.Lines.Count).Distinct(), Is.EquivalentTo(Enumerable.Range(5, 11)));
        Assert.That(all.SelectMany(each => each.RemoteWarehouses).Distinct(), Is.EquivalentTo(new[] { 1, 3 }));
        Assert.That(all.Select(each => each.Warehouse).Distinct(), Is.EqualTo(new[] { 2 }));
    }

    [Test]
    public void A_warehouse_starts_with_its_tables_under_its_own_prefix_and_tag()
    {
        const string Prefix = "west/{w2}";
        var database = TpccDatabase.Spread(new TpccScale(Items: 200, Customers: 30, Orders: 30), 2, ["east/", "west/"]);

        var rows = database.FirstRows(2).ToDictionary();

        Assert.That(rows.Keys.Select(key => key.ToString()[..Prefix.Length]).Distinct(), Is.EqualTo(new[] { Prefix }));
        var counts = rows.Keys.CountBy(key => (char)key.Span[Prefix.Length]).ToDictionary();
        Assert.That(
            "WYDTXISCAHONocn".Select(table => counts[table]),
            Is.EqualTo(new[] { 1, 1, 10, 10, 10, 200, 200, 300, 300, 300, 300, 90, 300, 100, 10 }));
        Assert.That(rows, Has.Count.EqualTo(database.Scale.Rows).Within(5).Percent);
        Assert.That(rows[database[2].Item(7)], Is.EqualTo(database.FirstRows(1).ToDictionary()[database[1].Item(7)]));
        Assert.That(database.FirstRows(2).SequenceEqual(rows), "they are the same every time");
    }

    private static void AssertShare<T>(IEnumerable<T> all, Func<T, bool> counts, double share)
    {
        var hits = all.Select(counts).ToArray();
        Assert.That(hits.Count(hit => hit), Is.EqualTo(share * hits.Length).Within(5 * Math.Sqrt(share * hits.Length)));
    }
}
