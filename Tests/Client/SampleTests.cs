using System.Diagnostics;
using System.Net;
using System.Net.Http.Json;
using System.Text.Json;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

/// <summary>The sample shop, as a process of its own.</summary>
internal sealed class SampleTests
{
    private TestNode _node;
    private Process _shop;
    private HttpClient _http;

    [OneTimeSetUp]
    public async Task StartAsync()
    {
        _node = new TestNode();
        string[] arguments = ["--urls", "http://127.0.0.1:0", "--ConnectionStrings:K2Fast", $"Server={_node.Address}"];
        _shop = Process.Start(
            new ProcessStartInfo((string)AppContext.GetData("K2Fast.Sample")!, arguments) { RedirectStandardOutput = true })!;
        _http = new HttpClient(new SocketsHttpHandler { UseProxy = false });

        while (await _shop.StandardOutput.ReadLineAsync() is { } line)
        {
            if (line.Split("listening on: ") is [_, var url])
            {
                _http.BaseAddress = new Uri(url);
                _ = _shop.StandardOutput.ReadToEndAsync();
                return;
            }
        }

        Assert.Fail("the sample did not start");
    }

    [OneTimeTearDown]
    public void Stop()
    {
        _shop.Kill();
        _shop.Dispose();
        _http.Dispose();
        _node.Dispose();
    }

    [Test]
    public async Task Racing_orders_that_are_each_sent_twice_sell_exactly_the_stock()
    {
        await StockAsync("tea", price: 2.5m, stock: 100);
        await StockAsync("pot", price: 20, stock: 5);

        var answers = await Task.WhenAll(Enumerable.Range(0, 40).Select(n => OrderAsync("ada", n / 2, new { tea = 2, pot = 1 })));

        var orders = await _http.GetFromJsonAsync<JsonElement[]>("/customers/ada/orders");
        Assert.That(answers.Count(answer => answer == HttpStatusCode.OK), Is.EqualTo(10));
        Assert.That(answers.Count(answer => answer == HttpStatusCode.Conflict), Is.EqualTo(30));
        Assert.That(orders!.Select(order => order.GetProperty("total").GetDecimal()), Is.EqualTo(Enumerable.Repeat(25m, 5)));
        Assert.That((await StockOfAsync("tea"), await StockOfAsync("pot")), Is.EqualTo((90, 0)));
    }

    [Test]
    public async Task A_bad_order_is_refused_and_takes_nothing()
    {
        await StockAsync("cup", price: 1, stock: 3);

        Assert.That(await OrderAsync("bob", 1, new { cup = -1 }), Is.EqualTo(HttpStatusCode.BadRequest));
        Assert.That(await OrderAsync("bob", 2, null), Is.EqualTo(HttpStatusCode.BadRequest));
        Assert.That(await OrderAsync("bob", 3, new { cup = 1, unheardOf = 1 }), Is.EqualTo(HttpStatusCode.Conflict));
        Assert.That(await StockOfAsync("cup"), Is.EqualTo(3));
    }

    [Test]
    public async Task Its_health_follows_the_server()
    {
        _node.Stop();
        using var down = await _http.GetAsync("/health");
        _node.Restart();

        Assert.That(down.StatusCode, Is.EqualTo(HttpStatusCode.ServiceUnavailable));
        await StockAsync("spoon", price: 1, stock: 1);
        Assert.That(await _http.GetStringAsync("/health"), Is.EqualTo("Healthy"));
    }

    private async Task StockAsync(string name, decimal price, int stock)
    {
        using var answer = await _http.PutAsJsonAsync($"/products/{name}", new { price, stock });
        answer.EnsureSuccessStatusCode();
    }

    private async Task<int> StockOfAsync(string name) =>
        (await _http.GetFromJsonAsync<JsonElement>($"/products/{name}")).GetProperty("stock").GetInt32();

    private async Task<HttpStatusCode> OrderAsync(string customer, int id, object? items)
    {
        using var answer = await _http.PutAsJsonAsync($"/customers/{customer}/orders/{id}", new { items });
        return answer.StatusCode;
    }
}
