using K2Fast.Client;
using K2Fast.Embedded;

namespace K2Fast.Tests.Client;

internal sealed class NumberAndPageTests
{
    private EmbeddedStore _store;

    private K2Client Db => _store.Client;

    [OneTimeSetUp]
    public async Task StartAsync()
    {
        _store = await EmbeddedStore.StartAsync(new() { Cores = 2 });
        foreach (var key in (string[])["o", "p/1", "p/2", "p/3", "p/4", "q"])
            await Db.PutAsync(key, "text");
    }

    [OneTimeTearDown]
    public async Task StopAsync() => await _store.DisposeAsync();

    [Test]
    public async Task Numbers_mix_with_adds_and_an_absent_key_is_zero()
    {
        await Db.PutNumberAsync("n/least", long.MinValue);
        await Db.RunAsync(async tx => tx.PutNumber("n/sum", await tx.GetNumberForUpdateAsync("n/sum") + 5));

        var result = await Db.ExecuteAsync(new Batch().PutNumber("n/other", -1).Add("n/sum", 2).Get("n/absent").Get("n/other"));

        Assert.That(new[] { result[0].ToNumber(), result[1].ToNumber(), result[2].ToNumber() }, Is.EqualTo([7, 0, -1]));
        Assert.That(await Db.ReadAsync(async tx => await tx.GetNumberAsync("n/least")), Is.EqualTo(long.MinValue));
        Assert.That(async () => await Db.GetNumberAsync("q"), Throws.TypeOf<FormatException>().With.Message.Contain("\"q\""));
    }

    [TestCase(2, false, "p/1 p/2|p/3 p/4")]
    [TestCase(3, true, "p/4 p/3 p/2|p/1")]
    [TestCase(int.MaxValue, false, "p/1 p/2 p/3 p/4")]
    public async Task Pages_cover_a_range_once_and_the_last_says_so(int size, bool reverse, string expected)
    {
        List<ScanPage> pages = [];
        while (pages is not [.., { Next: null }])
            pages.Add(await Db.ScanPageAsync(KeyRange.Prefix("p/"), size, pages.LastOrDefault()?.Next, reverse));

        Assert.That(string.Join('|', pages.Select(KeysOf)), Is.EqualTo(expected));
    }

    [TestCase("a", false, "p/1")]
    [TestCase("z", false, "")]
    [TestCase("z", true, "p/4")]
    [TestCase("a", true, "")]
    [TestCase("", true, "p/4")]
    public async Task No_key_leads_a_page_out_of_its_range(string after, bool reverse, string expected) => Assert.That(
        KeysOf(await Db.ReadAsync(tx => tx.ScanPageAsync(KeyRange.Prefix("p/"), 1, after, reverse))), Is.EqualTo(expected));

    private static string KeysOf(ScanPage page) => string.Join(' ', page.Rows.Select(row => row.Key));
}
