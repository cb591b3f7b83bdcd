using System.Text;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class FeedStatusTests : MonitoringTest
{
    [Test]
    public async Task The_status_and_the_metrics_name_the_transaction_that_holds_a_feed_back()
    {
        using var node = new TestNode(WithHttp);
        using var http = NewHttpClient(node.HttpUrl);
        await using var db = await K2Client.ConnectAsync(node.Address);
        await using var open = await db.BeginAsync();
        using var stop = new CancellationTokenSource();
        var range = KeyRange.Prefix("\e[2J[red]secret");
        var watching = Task.WhenAll(
            db.WatchAsync(range).CountAsync(stop.Token).AsTask(), db.WaitForChangeAsync(range, stop.Token));

        var metrics = "";
        await LocalCluster.UntilAsync("a feed that is held back", async () =>
            (metrics = await http.GetStringAsync("metrics")).Contains("waits_for=\"transaction\"", StringComparison.Ordinal)
            && metrics.Contains("k2fast_open_waits 1\n", StringComparison.Ordinal));
        var row = $@"""\\x1b\[2J\[red\]secret"" to .* 127\.0\.0\.1:\d+ │.* ms │ transaction {open.Timestamp} │";
        var status = "";
        await LocalCluster.UntilAsync("the same in the status", async () =>
            (status = (await K2FastProcess.RunAsync("status", "--server", node.Address)).Output)
            .Contains($"transaction {open.Timestamp} │", StringComparison.Ordinal));

        Assert.That(status, Does.Match(row).And.Contain("Open waits: 1. Open feeds: 1."));
        Assert.That(metrics, Does.Contain("k2fast_open_feeds 1\n").And.Not.Contain("secret"));
        Assert.That(metrics, Does.Contain($"holder_start_time_seconds{{rank=\"1\"}} {$"{open.Timestamp}"[..9]}"));
        var check = await K2FastProcess.RunToolAsync("promtool", ["check", "metrics"], Encoding.UTF8.GetBytes(metrics));
        Assert.That(check.ExitCode, Is.Zero, $"{check}");
        await stop.CancelAsync();
        await Assert.ThatAsync(() => watching, Throws.InstanceOf<OperationCanceledException>());
    }

    [Test]
    public async Task Only_the_worst_feeds_are_listed_and_one_that_is_far_behind_is_a_trouble_until_it_ends()
    {
        // The history must reach back to where the feeds start.
        using var node = new TestNode(settings =>
            settings with { Engine = settings.Engine with { History = 60 * Duration.Minute } });
        using var observer = new RawClient(node.EndPoint);
        using (var consumer = new RawClient(node.EndPoint))
        {
            for (var age = 1; age <= ActivityStatus.MostFeeds + 5; age++)
                Open(consumer, $"{age}", after: new Timestamp(observer.Time.Nanoseconds - (age * Duration.Second), 0));

            var status = observer.Status();

            Assert.That(status.Activity!.OpenFeeds, Is.EqualTo(ActivityStatus.MostFeeds + 5));
            Assert.That(
                status.Activity.Feeds!.Select(feed => feed.From),
                Is.EqualTo(Enumerable.Range(6, ActivityStatus.MostFeeds).Reverse().Select(age => $"\"{age}\"")));
            Assert.That(
                status.TroubleEntries!.Single(trouble => trouble.Kind == "feed_lagging").Problem,
                Does.Contain("over 10s behind, because its consumer"));
        }

        await LocalCluster.UntilAsync("no trouble", () => Task.FromResult(observer.Status().TroubleEntries!.Count == 0));
    }

    [Test]
    public void A_token_sees_only_the_ranges_that_it_may_read_and_no_address()
    {
        using var folder = new TestCertificates();
        var (tokens, root, shop) = WriteTokens(folder);
        using var node = new TestNode(settings => settings with { TokenFile = tokens });
        using var admin = new RawClient(node.EndPoint, token: root);
        using var shopkeeper = new RawClient(node.EndPoint, token: shop);
        foreach (var prefix in (string[])["bank/", "drop/", "shop/"])
            Open(admin, prefix);

        var (all, own) = (admin.Status().Activity!.Feeds!, shopkeeper.Status().Activity!.Feeds!);

        Assert.That(all.Select(feed => feed.Client), Has.Exactly(3).StartsWith("127.0.0.1:"));
        Assert.That(own.Select(feed => $"{feed.From}{feed.To}{feed.Client}"), Is.EquivalentTo(["", "", "\"shop/\"\"shop/~\""]));
    }

    [TestCase("transaction", "17-3", "west-1", "transaction 17-3 on node west-1 is still open")]
    [TestCase("transaction", "17-3", "", "transaction 17-3 is still open")]
    [TestCase("node", null, "west-1", "node west-1 has not been heard from")]
    [TestCase("shard", "3", null, "shard 3 has not answered")]
    public void The_trouble_names_its_cause(string waitsFor, string? heldBy, string? heldOn, string cause) => Assert.That(
        FeedTroubles.Lagging(new FeedStatus(0, "\"secret\"", "\"\"", "1-0", 11_000, waitsFor, heldBy, heldOn)).Problem,
        Does.Contain($"because {cause}").And.Not.Contain("secret"));

    /// <summary>Opens a feed, and never asks for a page of it.</summary>
    private static void Open(RawClient client, string from, Timestamp after = default)
    {
        var range = RawClient.Encode(OperationKind.Range, from, Encoding.ASCII.GetBytes($"{from}~"));
        ReadOnlySpan<byte> request = client.Request(RequestKind.Feed, RequestOptions.Begin);
        client.Succeed([.. RawClient.BytesOf(Frame.Take<RequestHeader>(ref request) with { At = after }), .. range]);
    }
}
