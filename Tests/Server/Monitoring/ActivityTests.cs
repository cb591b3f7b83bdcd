using System.Collections.Concurrent;
using System.Diagnostics.Metrics;
using System.Diagnostics.Tracing;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

/// <summary>Listeners hear every node in this process, so these run alone.</summary>
[NonParallelizable]
internal sealed class ActivityTests : MonitoringTest
{
    [Test]
    public async Task A_token_sees_in_the_status_only_keys_that_it_may_read()
    {
        using var folder = new TestCertificates();
        var (tokens, root, shop) = WriteTokens(folder);
        using var node = new TestNode(settings => settings with { TokenFile = tokens });
        await using var db = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { Token = root });
        await using var shopkeeper = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { Token = shop });
        foreach (var key in (string[])["bank/1", "bank/1", "bank/1", "drop/1", "drop/1", "shop/1"])
            await ConflictOnAsync(db, key);

        var statuses = await Task.WhenAll(db.StatusAsync(), shopkeeper.StatusAsync());
        var (all, own) = (statuses[0].Activity!, statuses[1].Activity!);

        Assert.That(
            all.MostConflictedKeys,
            Is.EqualTo(new HotKey[] { new("\"bank/1\"", 3), new("\"drop/1\"", 2), new("\"shop/1\"", 1) }));
        Assert.That(all.MostUsedKeys.Select(hot => hot.Key), Is.EquivalentTo(["\"bank/1\"", "\"drop/1\"", "\"shop/1\""]));
        Assert.That(
            own.MostUsedKeys.Concat(own.MostConflictedKeys).Select(hot => hot.Key), Is.EqualTo(["\"shop/1\"", "\"shop/1\""]));
    }

    [Test]
    public async Task The_status_command_lists_hot_keys_harmlessly_and_open_transactions()
    {
        using var node = new TestNode();
        await using var db = await K2Client.ConnectAsync(node.Address);
        await ConflictOnAsync(db, "\e[2J[red]" + new string('k', 8000));
        await using var open = await db.BeginAsync();
        await open.GetForUpdateAsync("held");

        var status = await K2FastProcess.RunAsync("status", "--server", node.Address);

        Assert.That(status.Output, Does.Match(@"""\\x1b\[2J\[red\]k{39}""\.\.\.""k{32}"" #\w{8} │ +1 │"), $"{status}");
        Assert.That(status.Output, Does.Not.Contain("\e[2J"));
        Assert.That(status.Output, Does.Match(@"127\.0\.0\.1:\d+ │.* ms │ read-write │ +client │.* ""held"" │"));
    }

    [TestCase(103, 0)]
    [TestCase(4000, 0)]
    [TestCase(200, 200)]
    public async Task Keys_that_differ_only_far_from_their_start_are_kept_apart(int before, int after)
    {
        using var node = new TestNode();
        await using var db = await K2Client.ConnectAsync(node.Address);
        for (var number = 1; number <= 9; number++)
            await db.PutAsync($"{new string('p', before)}{number}{new string('€', after)}", "value");

        var hottest = (await db.StatusAsync()).Activity!.MostUsedKeys;

        Assert.That(hottest.Select(hot => hot.Key), Is.Unique.And.All.Match(@"^""p{48}""\.\.\.""(p{31}\d|€{10})"" #\w{8}$"));
        Assert.That(hottest.Select(hot => hot.Count), Is.EqualTo(Enumerable.Repeat(1, 9)));
    }

    [Test]
    public async Task An_open_transaction_shows_its_key_to_who_may_read_it_and_its_client_to_an_admin()
    {
        using var folder = new TestCertificates();
        var (tokens, root, shop) = WriteTokens(folder);
        using var node = new TestNode(settings => settings with { TokenFile = tokens });
        await using var db = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { Token = root });
        await using var shopkeeper = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { Token = shop });
        await using var atBank = await db.BeginAsync();
        await atBank.GetAsync("only read");
        await atBank.GetForUpdateAsync("bank/1");
        await using var atShop = await db.BeginAsync();
        await atShop.GetForUpdateAsync("shop/1");

        var all = (await db.StatusAsync()).Activity!.OldestTransactions;
        var own = (await shopkeeper.StatusAsync()).Activity!.OldestTransactions;

        Assert.That(all.Select(open => open.HeldKey), Is.EquivalentTo(["\"bank/1\"", "\"shop/1\""]));
        Assert.That(all.Select(open => open.Client), Is.All.Match(@"^127\.0\.0\.1:\d+$").And.None.EqualTo(node.Address));
        Assert.That(own.Select(open => open.HeldKey), Is.EquivalentTo([null, "\"shop/1\""]));
        Assert.That(own.Select(open => open.Client), Is.All.Null);
    }

    [Test]
    public async Task A_listener_gets_each_transactions_outcome_and_phases()
    {
        using var node = new TestNode();
        await using var db = await K2Client.ConnectAsync(node.Address);
        await db.PutAsync("unheard", "value");
        using var listener = new Listener();
        listener.EnableEvents(TransactionEvents.Log, EventLevel.Informational);

        var committed = await db.PutAsync("key", "value");
        await ConflictOnAsync(db, "key");
        await db.StatusAsync();

        Assert.That(
            listener.Events.Select(fields => $"{fields["kind"]} {fields["outcome"]}"),
            Is.EqualTo(["batch committed", "batch read", "read-write conflict"]));
        Assert.That(listener.Events.First()["timestamp"], Is.EqualTo(committed.Nanoseconds));
        Assert.That(listener.Events.First()["commitUs"], Is.Positive);
        Assert.That(listener.Events.First()["clientUs"], Is.Zero);
        Assert.That(listener.Events.Last()["clientUs"], Is.Positive);
    }

    [Test]
    public async Task Meters_give_the_nodes_figures()
    {
        var figures = new Dictionary<string, double>();
        using var listener = new MeterListener();
        listener.Start();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument.Meter.Name == NodeMeters.Name)
                listener.EnableMeasurementEvents(instrument);
        };
        listener.SetMeasurementEventCallback<double>((instrument, value, _, _) => figures[instrument.Name] = value);
        using var node = new TestNode();
        await using var db = await K2Client.ConnectAsync(node.Address);
        await db.PutAsync("key", "value");
        await ConflictOnAsync(db, "key");

        await LocalCluster.UntilAsync("every figure", () =>
        {
            listener.RecordObservableInstruments();
            return Task.FromResult(figures.Count == 13);
        });

        Assert.That(
            (figures["k2fast.transactions"], figures["k2fast.commits"], figures["k2fast.conflicts"]), Is.EqualTo((3, 1, 1)));
        Assert.That(figures["k2fast.commit.duration.p99"], Is.Positive.And.EqualTo(figures["k2fast.commit.duration.p50"]));
        Assert.That((figures["k2fast.waits.open"], figures["k2fast.feeds.open"]), Is.EqualTo((0, 0)));
    }

    private sealed class Listener : EventListener
    {
        public ConcurrentQueue<Dictionary<string, object?>> Events { get; } = [];

        protected override void OnEventWritten(EventWrittenEventArgs eventData) =>
            Events.Enqueue(eventData.PayloadNames!.Zip(eventData.Payload!).ToDictionary());
    }
}
