using System.Net;
using System.Text.RegularExpressions;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Tests.Support;
using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace K2Fast.Tests.Server;

internal sealed partial class StatusPageTests : BrowserTest
{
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

        (string Words, string Next)[] tries =
        [
            ("needs a token", "wrong"), ("Refused. That token is not one of", "wrong"),
            ("Refused again (try 2). That token is not one of", new string('x', 20_000)), ("too long", "two wörds"),
            ("one word", shop), ("not an admin", root),
        ];
        foreach (var (words, next) in tries)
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

    /// <summary>The page's clock is the test's own, so a busy host cannot fail this.</summary>
    [Test]
    public async Task A_node_that_falls_silent_is_shown_as_stale_two_seconds_after_the_next_request()
    {
        using var node = new TestNode(WithHttp);
        var page = await OpenAsync($"{node.HttpUrl}");
        await Expect(page.Locator("#state")).ToHaveTextAsync("healthy");
        await page.Clock.InstallAsync(new() { TimeDate = DateTime.UnixEpoch });
        await page.Clock.PauseAtAsync(DateTime.UnixEpoch.AddDays(1));

        var asked = new TaskCompletionSource();
        await page.RouteAsync("**/health", _ => { });
        await page.RouteAsync("**/status.json", _ => asked.TrySetResult());
        await LocalCluster.UntilAsync("a request that gets no answer", async () =>
        {
            await page.Clock.RunForAsync(50);
            return asked.Task.IsCompleted;
        });
        await page.Clock.RunForAsync(2000);

        await Expect(page.Locator("#troubles")).ToContainTextAsync("does not answer. The figures below are stale");
        await Expect(page.Locator("main .pill")).ToHaveTextAsync(["unknown", "unknown", "unknown"]);
    }

    [Test]
    public async Task An_open_transaction_shows_its_client_and_a_key_that_it_holds()
    {
        using var node = new TestNode(WithHttp);
        await using var db = await K2Client.ConnectAsync(node.Address);
        await using var open = await db.BeginAsync();
        await open.GetForUpdateAsync("<b>held</b>");

        var page = await OpenAsync($"{node.HttpUrl}");

        var cells = page.Locator("#oldest td");
        await Expect(cells.Nth(2)).ToContainTextAsync("127.0.0.1:");
        await Expect(cells.Nth(2)).Not.ToHaveTextAsync(node.Address);
        await Expect(cells.Nth(5)).ToHaveTextAsync("\"<b>held</b>\"");
    }

    [Test]
    public async Task A_feed_shows_its_range_as_text_and_the_transaction_that_holds_it_back()
    {
        using var node = new TestNode(WithHttp);
        await using var db = await K2Client.ConnectAsync(node.Address);
        await using var open = await db.BeginAsync();
        using var stop = new CancellationTokenSource();
        var following = db.WatchAsync(new KeyRange("<b>from</b>", "z")).CountAsync(stop.Token).AsTask();

        var page = await OpenAsync($"{node.HttpUrl}");

        await Expect(page.Locator("#feeds code")).ToHaveTextAsync(["\"<b>from</b>\"", "\"z\""]);
        await Expect(page.Locator("#feeds td").Nth(4)).ToHaveTextAsync($"transaction {open.Timestamp}");
        await Expect(page.Locator("#watching")).ToHaveTextAsync("1 open; open waits: 0");
        await stop.CancelAsync();
        await Assert.ThatAsync(() => following, Throws.InstanceOf<OperationCanceledException>());
    }

    [Test]
    public async Task A_selected_key_stays_selected_while_others_pass_it_and_push_it_off_the_list()
    {
        using var node = new TestNode(WithHttp);
        await using var db = await K2Client.ConnectAsync(node.Address);
        await db.PutAsync("wanted", "value");
        var page = await OpenAsync($"{node.HttpUrl}");
        await page.Locator("#used code").SelectTextAsync();

        await UseAsync("hotter", times: 5);
        await Expect(page.Locator("#used code")).ToHaveTextAsync(["\"hotter\"", "\"wanted\""]);
        Assert.That(await SelectionAsync(), Is.EqualTo("\"wanted\""));

        for (var number = 0; number < NodeStatus.LongestList; number++)
            await UseAsync($"other{number}", times: 20);
        await Expect(page.Locator("#used .gone")).ToContainTextAsync("wanted");
        Assert.That(await SelectionAsync(), Is.EqualTo("\"wanted\""));

        await page.Locator("h1").ClickAsync();
        await Expect(page.Locator("#used .gone")).ToHaveCountAsync(0);

        Task<string> SelectionAsync() => page.EvaluateAsync<string>("() => getSelection().toString()");

        async Task UseAsync(string key, int times)
        {
            for (var time = 0; time < times; time++)
                await db.GetAsync(key);
        }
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
}
