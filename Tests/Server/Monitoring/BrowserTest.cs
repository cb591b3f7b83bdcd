using System.Collections.Concurrent;
using K2Fast.Tests.Support;
using Microsoft.Playwright;
using static Microsoft.Playwright.Assertions;

namespace K2Fast.Tests.Server;

/// <summary>Runs a real Chromium, from the path. A test fails if a page throws, or loads anything from elsewhere.</summary>
internal abstract class BrowserTest : MonitoringTest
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
        SetDefaultExpectTimeout((float)K2FastProcess.Timeout.TotalMilliseconds);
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

    /// <summary>The browser reports each refusal and each broken connection on its console too, and tests cause those.</summary>
    protected async Task<IPage> OpenAsync(string url)
    {
        var page = await _browser.NewPageAsync(new() { IgnoreHTTPSErrors = true });
        page.SetDefaultTimeout((float)K2FastProcess.Timeout.TotalMilliseconds);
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
