using K2Fast.Caching;
using K2Fast.Client;
using K2Fast.Embedded;
using Microsoft.Extensions.Caching.Distributed;
using Microsoft.Extensions.DependencyInjection;

namespace K2Fast.Tests.Embedded;

internal sealed class CacheTests
{
    private static readonly TimeSpan Hour = TimeSpan.FromHours(1), Slack = TimeSpan.FromMinutes(5);

    private readonly SetClock _clock = new();
    private EmbeddedStore _store;
    private K2Cache _cache;

    [OneTimeSetUp]
    public async Task StartAsync()
    {
        _store = await EmbeddedStore.StartAsync();
        _cache = new K2Cache(_store.Client, time: _clock);
    }

    [OneTimeTearDown]
    public async Task StopAsync() => await _store.DisposeAsync();

    [Test]
    public async Task An_entry_is_set_read_replaced_and_removed()
    {
        _cache.Set("plain", [1], new() { SlidingExpiration = Hour });
        _cache.Set("plain", [], new());
        _cache.Refresh("plain");
        Assert.That(_cache.Get("plain"), Is.Empty);
        Assert.That(await TimeLeftAsync("plain"), Is.Null);

        _cache.Remove("plain");
        _cache.Refresh("plain");

        Assert.That(_cache.Get("plain"), Is.Null);
    }

    [Test]
    public async Task Each_use_slides_the_expiry_but_never_past_the_absolute_one()
    {
        await _cache.SetAsync("both", [1], new() { SlidingExpiration = 2 * Hour, AbsoluteExpirationRelativeToNow = 10 * Hour });
        await _store.Client.ExpireAsync("cache/both", Hour);
        Assert.That(await _cache.GetAsync("both"), Is.EqualTo(new byte[] { 1 }));
        Assert.That(await TimeLeftAsync("both"), Is.EqualTo(2 * Hour).Within(Slack));

        _clock.Now += 9 * Hour;
        await _cache.RefreshAsync("both");
        Assert.That(await TimeLeftAsync("both"), Is.EqualTo(Hour).Within(Slack));

        _clock.Now += Hour;
        Assert.That(await _cache.GetAsync("both"), Is.Null);
    }

    [Test]
    public async Task An_absolute_expiry_is_the_keys_own_and_a_read_leaves_it()
    {
        await _cache.SetAsync("absolute", [1], new() { AbsoluteExpiration = (_clock.Now + (3 * Hour)).ToOffset(-5 * Hour) });
        Assert.That(await TimeLeftAsync("absolute"), Is.EqualTo(3 * Hour).Within(Slack));
        await _store.Client.ExpireAsync("cache/absolute", Hour);

        await _cache.GetAsync("absolute");

        Assert.That(await TimeLeftAsync("absolute"), Is.EqualTo(Hour).Within(Slack));
    }

    [Test]
    public async Task An_entry_that_nobody_uses_goes()
    {
        await _cache.SetAsync("brief", [1], new() { SlidingExpiration = TimeSpan.FromMilliseconds(1) });
        await Task.Delay(20);

        Assert.That(await _cache.GetAsync("brief"), Is.Null);
    }

    [Test]
    public async Task The_largest_times_and_the_largest_value_are_taken()
    {
        var value = new byte[(1024 * 1024) - 17];
        DistributedCacheEntryOptions[] options =
        [
            new() { AbsoluteExpiration = DateTimeOffset.MaxValue },
            new() { AbsoluteExpirationRelativeToNow = TimeSpan.MaxValue, SlidingExpiration = TimeSpan.MaxValue },
        ];

        foreach (var never in options)
        {
            await _cache.SetAsync("largest", value, never);
            Assert.That(await _cache.GetAsync("largest"), Has.Length.EqualTo(value.Length));
        }
    }

    [Test]
    public async Task Mistakes_are_named()
    {
        await _store.Client.PutAsync("cache/foreign", "somebody else's value");
        using var provider = new ServiceCollection().AddK2FastCache().BuildServiceProvider();

        Assert.That(() => _cache.Get("foreign"), Throws.TypeOf<InvalidDataException>().With.Message.Contain("prefix"));
        Assert.Throws<ArgumentOutOfRangeException>(() => _cache.Set("past", [], new() { AbsoluteExpiration = _clock.Now }));
        Assert.Throws<K2Exception>(() => _cache.Set("huge", new byte[1024 * 1024], new()));
        Assert.That(provider.GetService<IDistributedCache>, Throws.InvalidOperationException.With.Message.Contain("AddK2Fast "));
    }

    private async Task<TimeSpan?> TimeLeftAsync(string key) =>
        (await _store.Client.GetTimeToLiveAsync($"cache/{key}")).TimeToLive;

    private sealed class SetClock : TimeProvider
    {
        public DateTimeOffset Now { get; set; } = DateTimeOffset.UnixEpoch;

        public override DateTimeOffset GetUtcNow() => Now;
    }
}
