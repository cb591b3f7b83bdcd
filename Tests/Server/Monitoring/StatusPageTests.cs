using System.Collections.Concurrent;
using System.Net;
using System.Text.RegularExpressions;
using K2Fast.Client;
using K2Fast.Tests.Support;
using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace K2Fast.Tests.Server;

/// <summary>In a real Chromium, from the path.</summary>
internal sealed partial class StatusPageTests : MonitoringTest
{
    private readonly ConcurrentQueue<string> _mishaps = [];
    private IPlaywright _playwright = null!;
    private IBrowser _browser = null!;

    [OneTimeSetUp]
    public async Task StartBrowserAsync()
    {
        var chromium = Environment.GetEnvironmentVariable("PATH")!.Split(':').Select(folder => Path.Join(folder, "chromium"));
        _playwright = await Playwright.CreateAsync();
        _browser = await _playwright.Chromium.LaunchAsync(new()
        {
            ExecutablePath = chromium.FirstOrDefault(File.Exists)
                ?? throw new FileNotFoundException("chromium is not on the path"),
            Args = ["--disable-gpu", "--disable-quic", "--no-proxy-server"],
        });
        SetDefaultExpectTimeout((float)K2FastProcess.Patience.TotalMilliseconds);
    }

    [OneTimeTearDown]
    public async Task StopBrowserAsync()
    {
        await _browser.DisposeAsync();
        _playwright.Dispose();
    }

    [TearDown]
    public async Task CheckForMishapsAsync()
    {
        foreach (var context in _browser.Contexts.ToList())
            await context.CloseAsync();
        var mishaps = _mishaps.ToList();
        _mishaps.Clear();
        Assert.That(mishaps, Is.Empty);
    }

    [Test]
    public async Task One_node_shows_live_figures_and_keys_as_text_and_says_when_it_has_gone()
    {
        const string Markup = "<img src=x onerror=alert(1)><script>alert(2)</script>&amp;";
        using var node = new TestNode(WithHttp);
        await using var db = await K2Client.ConnectAsync(node.Address);
        var page = await OpenAsync($"{node.HttpUrl}");
        await Expect(page.Locator("#state")).ToHaveTextAsync("healthy");
        await Expect(page.Locator("#shards .pill")).ToHaveTextAsync(["serving", "serving"]);

        await ConflictOnAsync(db, Markup);
        await using var open = await db.BeginReadAsync();
        await open.GetAsync("key");

        await Expect(page.Locator("#conflicted code")).ToHaveTextAsync($"\"{Markup}\"");
        await Expect(page.Locator("main img, main script")).ToHaveCountAsync(0);
        await Expect(page.Locator("#oldest")).ToContainTextAsync("read-only");
        await LocalCluster.UntilAsync("a rate of commits, and their latency", async () =>
        {
            await db.PutAsync("key", "value");
            return RateAndLatency().IsMatch(await page.Locator("#charts").TextContentAsync() ?? "");
        });
        await Expect(page.GetByLabel("Commit latency over time").Locator(".curve")).Not.ToHaveCountAsync(0);

        node.Stop();
        await Expect(page.Locator("#state")).ToHaveTextAsync("no answer");
    }

    [Test]
    public async Task With_tokens_it_asks_for_one_and_shows_nothing_until_it_has_an_admins()
    {
        using var folder = new TestCertificates();
        var (tokens, root, shop) = WriteTokens(folder);
        using var node = new TestNode(settings => WithHttp(settings) with { TokenFile = tokens });
        var page = await OpenAsync($"{node.HttpUrl}");

        foreach (var (words, next) in new[] { ("needs a token", "wrong"), ("not one of", shop), ("not an admin", root) })
        {
            await Expect(page.Locator("#refusal")).ToContainTextAsync(words);
            await Expect(page.Locator("#board")).ToBeHiddenAsync();
            await page.GetByLabel("Admin token").FillAsync(next);
            await page.GetByRole(AriaRole.Button).ClickAsync();
        }

        await Expect(page.Locator("#state")).ToHaveTextAsync("healthy");
        await page.ReloadAsync();
        await Expect(page.Locator("#regions")).ToContainTextAsync(node.Address);
        Assert.That(page.Url, Is.EqualTo($"{node.HttpUrl}"));
    }

    [Test]
    public async Task A_demo_under_tls_shows_its_regions_its_replicas_and_a_node_that_does_not_answer()
    {
        await using var demo = await DemoProcess.StartNewAsync("--nodes", "1", "--tls", "--lease", "60s");
        var page = await OpenAsync(demo.Nodes[0].HttpUrl!);

        await Expect(page.Locator("#regions h2")).ToHaveTextAsync(["Region east", "Region west"]);
        await Expect(page.Locator(".node .pill", new() { HasText = "no answer" })).ToHaveCountAsync(0);
        await Expect(page.Locator("#shards tr", new() { HasText = "replica" }).Filter(new() { HasTextRegex = Lag() }))
            .ToHaveCountAsync(3);

        await demo.Nodes[1].KillAsync();
        await Expect(page.Locator("#troubles")).ToContainTextAsync("west-1: ");
        await Expect(page.Locator(".node", new() { HasText = "west-1" })).ToContainTextAsync("no answer");
    }

    [Test]
    public async Task Its_policy_allows_nothing_from_elsewhere_and_without_tokens_no_other_name_reads_the_figures()
    {
        using var node = new TestNode(WithHttp);
        using var http = NewHttpClient(node.HttpUrl);

        Assert.That(
            (await http.GetAsync("/")).Headers.GetValues("Content-Security-Policy").Single(),
            Does.StartWith("default-src 'none';").And.Not.Contain("unsafe").And.Not.Contain("*"));
        foreach (var (host, isAnswered) in new[] { ("localhost:1", true), ("[::1]:1", true), ("rebound.example", false) })
        {
            http.DefaultRequestHeaders.Host = host;
            var answer = (await http.GetAsync("status.json")).StatusCode;
            Assert.That(answer, Is.EqualTo(isAnswered ? HttpStatusCode.OK : HttpStatusCode.Forbidden), host);
        }
    }

    [GeneratedRegex(@"[1-9][\d.]*( k)?commits/s.*\d (µs|ms|s)p99")]
    private static partial Regex RateAndLatency();

    [GeneratedRegex(@"\d m?s$")]
    private static partial Regex Lag();

    /// <summary>The browser reports each refusal and each broken connection on its console too, and tests cause those.</summary>
    private async Task<IPage> OpenAsync(string url)
    {
        var page = await _browser.NewPageAsync(new() { IgnoreHTTPSErrors = true });
        page.SetDefaultTimeout((float)K2FastProcess.Patience.TotalMilliseconds);
        page.PageError += (_, error) => _mishaps.Enqueue(error);
        page.Console += (_, line) => Note(line.Type == "error" && !line.Text.Contains("Failed to load resource"), line.Text);
        page.Request += (_, request) => Note(!request.Url.StartsWith(url, StringComparison.Ordinal), request.Url);
        page.Response += (_, response) => Note(response.Status == 404, response.Url);
        await page.GotoAsync(url);
        return page;

        void Note(bool isMishap, string what)
        {
            if (isMishap)
                _mishaps.Enqueue(what);
        }
    }
}
