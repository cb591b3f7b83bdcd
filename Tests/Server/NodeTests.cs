using System.Net;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Server;

internal sealed class NodeTests
{
    private static readonly IPEndPoint AnyPort = new(IPAddress.Loopback, 0);

    [Test]
    public void A_connection_is_served_by_the_core_that_it_asks_for_and_the_rest_are_spread()
    {
        using var node = new TestNode(settings => settings with { Cores = 3 });

        int CoreFor(ushort asked)
        {
            using var client = new RawClient(node.EndPoint, asked);
            return client.Welcome.Core;
        }

        Assert.That(new[] { CoreFor(2), CoreFor(0), CoreFor(1) }, Is.EqualTo(new[] { 2, 0, 1 }));
        Assert.That(new[] { CoreFor(Hello.AnyCore), CoreFor(3), CoreFor(Hello.AnyCore) }, Is.EquivalentTo(new[] { 0, 1, 2 }));
    }

    [Test]
    public void Status_shows_at_once_what_every_core_has_done()
    {
        using var node = new TestNode();
        using RawClient writer = new(node.EndPoint, core: 1), watcher = new(node.EndPoint, core: 0);
        for (var count = 1; count <= 20; count++)
        {
            writer.Put($"key{count}", "value");

            var status = watcher.Status();

            Assert.That(status.Cores.Select(core => (core.Connections, core.Commits)), Is.EqualTo(new[] { (1, 0L), (1, count) }));
            Assert.That(status.Shards.Sum(shard => shard.Keys), Is.EqualTo(count));
            Assert.That(status.Address, Is.EqualTo(node.Address));
        }
    }

    [Test]
    public void Data_reopens_with_any_number_of_cores_and_time_goes_on()
    {
        using var node = new TestNode(settings => settings with { Shards = 3 });
        var keys = Enumerable.Range(0, 12).Select(number => $"key{number}").ToList();
        (string? Value, Timestamp Time) last = default;
        foreach (var cores in new[] { 2, 1, 5, 3 })
        {
            node.Restart(settings => settings with { Cores = cores, Shards = null });
            using var client = new RawClient(node.EndPoint);

            Assert.That((client.Map.CoreCount, client.Map.ShardCount), Is.EqualTo((cores, 3)));
            Assert.That(client.Time, Is.GreaterThan(last.Time));
            Assert.That(keys.Select(client.Get).ToList(), Is.All.EqualTo(last.Value));

            keys.ForEach(key => client.Put(key, $"{cores} cores"));
            last = ($"{cores} cores", client.Time);
        }
    }

    [Test]
    public void A_fresh_shard_takes_batches_far_larger_than_its_log()
    {
        using var node = new TestNode(settings => settings with { Shards = 1 });
        using var client = new RawClient(node.EndPoint);
        var value = new byte[1_000_000];
        for (var batch = 0; batch < 4; batch++)
        {
            var puts = Enumerable.Range(8 * batch, 8).Select(number => RawClient.Encode(OperationKind.Put, $"k{number}", value));
            client.Succeed(client.Request(RequestKind.Batch, operations: puts.SelectMany(put => put).ToArray()));
        }

        Assert.That(client.Status().Shards.Select(shard => (shard.Keys, shard.DiskRoom)), Is.EqualTo([(32L, "enough")]));
    }

    [Test]
    public void Stopping_aborts_an_open_transaction()
    {
        using var node = new TestNode();
        using var before = new RawClient(node.EndPoint);
        before.Succeed(before.Request(RequestKind.Step, RequestOptions.Begin, RawClient.Encode(OperationKind.Put, "key", "v"u8)));

        node.Restart();

        using var after = new RawClient(node.EndPoint);
        Assert.That(after.Get("key"), Is.Null);
    }

    [Test]
    public void A_failed_flush_stops_the_whole_node_and_its_commit_is_not_acknowledged()
    {
        var disk = new BreakableDisk();
        using var node = new TestNode(settings => settings with { Disk = disk });
        using RawClient writer = new(node.EndPoint, core: 0), idle = new(node.EndPoint, core: 1);
        writer.Put("key", "acknowledged");

        disk.IsBroken = true;

        Assert.That(() => writer.Put("key", "lost"), Throws.InstanceOf<IOException>());
        Assert.That(idle.Frames.HasEnded(), Is.True);
        Assert.That(node.Stop, Throws.TypeOf<NodeException>().With.Message.Match("^the node has stopped: .*Input/output error"));

        disk.IsBroken = false;
        node.Restart();
        using var reader = new RawClient(node.EndPoint);
        Assert.That(reader.Get("key"), Is.EqualTo("acknowledged"));
    }

    [Test]
    public void A_stop_whose_last_flush_cannot_be_written_ends_and_says_why()
    {
        var disk = new BreakableDisk();
        using var node = new TestNode(settings => settings with { Disk = disk, TimeToSeal = TimeSpan.FromSeconds(2) });
        using var writer = new RawClient(node.EndPoint);
        writer.Put("key", "acknowledged");

        disk.IsFull = true;

        Assert.That(node.Stop, Throws.TypeOf<NodeException>().With.Message.Contain("last flush was not written within 2 s"));
        disk.IsFull = false;
        node.Restart(settings => settings with { TimeToSeal = new NodeSettings().TimeToSeal });
        using var reader = new RawClient(node.EndPoint);
        Assert.That(reader.Get("key"), Is.EqualTo("acknowledged"));
    }

    [Test]
    public void Another_number_of_shards_is_refused_and_the_data_still_opens()
    {
        using var node = new TestNode();
        node.Stop();

        Assert.That(FailureOf(node.Settings with { Shards = 5 }), Does.Contain("has 2 shards").And.Contain("--shards"));
        Assert.That(() => node.Restart(settings => settings with { Shards = 2 }), Throws.Nothing);
    }

    [Test]
    public void A_port_in_use_is_named_before_any_folder_is_made()
    {
        using var node = new TestNode();
        var other = node.Settings.DataPath + "-other";

        Assert.That(FailureOf(node.Settings with { DataPath = other }), Does.Contain(node.Address).And.Contain("already in use"));
        Assert.That(other, Does.Not.Exist);
    }

    [Test]
    public void A_folder_in_use_is_named_and_its_owner_goes_on()
    {
        using var node = new TestNode();
        using var client = new RawClient(node.EndPoint);

        var failure = FailureOf(node.Settings with { Listen = AnyPort });

        Assert.That(failure, Does.Contain(node.Settings.DataPath).And.Contain("in use"));
        Assert.That(() => client.Put("key", "value"), Throws.Nothing);
    }

    [TestCase("/proc/k2fast-data")]
    [TestCase("/dev/null/data")]
    public void A_folder_that_cannot_be_written_is_named(string path) =>
        Assert.That(FailureOf(new NodeSettings { Listen = AnyPort, DataPath = path }), Does.Contain(path));

    [Test]
    public void An_address_beyond_loopback_needs_insecure() =>
        Assert.That(FailureOf(new NodeSettings { Listen = new IPEndPoint(IPAddress.Any, 0) }), Does.Contain("--insecure"));

    [Test]
    public void A_start_that_is_cancelled_lets_go_of_the_port_and_the_folder()
    {
        using var node = new TestNode();
        node.Stop();

        Assert.That(
            () => Node.Start(node.Settings, NullLoggerFactory.Instance, new CancellationToken(canceled: true)),
            Throws.InstanceOf<OperationCanceledException>());
        Assert.That(() => node.Restart(), Throws.Nothing);
    }

    private static string FailureOf(NodeSettings settings) =>
        Assert.Throws<NodeException>(() => Node.Start(settings, NullLoggerFactory.Instance).Dispose())!.Message;
}
