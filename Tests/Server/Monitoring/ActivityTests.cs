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

        Assert.That(status.Output, Does.Match(@"""\\x1b\[2J\[red\]k{87}""\.\.\. │ +1 │").And.Not.Contain("\e[2J"), $"{status}");
        Assert.That(status.Output, Does.Match(@"ms │ read-write │ +client │.* yes │"));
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
            return Task.FromResult(figures.Count == 11);
        });

        Assert.That(
            (figures["k2fast.transactions"], figures["k2fast.commits"], figures["k2fast.conflicts"]), Is.EqualTo((3, 1, 1)));
        Assert.That(figures["k2fast.commit.duration.p99"], Is.Positive.And.EqualTo(figures["k2fast.commit.duration.p50"]));
    }

    private sealed class Listener : EventListener
    {
        public ConcurrentQueue<Dictionary<string, object?>> Events { get; } = [];

        protected override void OnEventWritten(EventWrittenEventArgs eventData) =>
            Events.Enqueue(eventData.PayloadNames!.Zip(eventData.Payload!).ToDictionary());
    }
}
