using System.Net;
using System.Text;
using System.Text.RegularExpressions;
using K2Fast.Client;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed partial class MetricsTests : MonitoringTest
{
    private static readonly string Folder = Path.Join(AppContext.BaseDirectory, "Server/Monitoring");

    [Test]
    public async Task Metrics_are_off_unless_asked_for_and_then_fresh_at_each_scrape()
    {
        using var node = new TestNode(settings => settings with { Cores = 1 });
        Assert.That(node.HttpUrl, Is.Null);
        node.Restart(WithHttp);
        using var http = NewHttpClient(node.HttpUrl);
        using var client = new RawClient(node.EndPoint);

        foreach (var count in (int[])[1, 2])
        {
            client.Put($"key{count}", "value");
            Assert.That(
                await http.GetStringAsync("metrics"),
                Does.Contain($"# TYPE k2fast_commits_total counter\nk2fast_commits_total{{core=\"0\"}} {count}\n")
                    .And.Contain($"k2fast_shard_keys{{shard=\"0\",role=\"primary\"}} {count}\n")
                    .And.Contain($"k2fast_commit_duration_seconds_bucket{{le=\"+Inf\"}} {count}\n"));
        }

        Assert.That((await http.GetAsync("report.d.ts")).StatusCode, Is.EqualTo(HttpStatusCode.NotFound));
        Assert.That((await http.DeleteAsync("metrics")).StatusCode, Is.EqualTo(HttpStatusCode.MethodNotAllowed));
    }

    [Test]
    public async Task Promtool_accepts_a_nodes_metrics_which_count_conflicts_but_name_no_key()
    {
        using var node = new TestNode(WithHttp);
        using var http = NewHttpClient(node.HttpUrl);
        await using var db = await K2Client.ConnectAsync(node.Address);
        await db.PutAsync("secret", "value");
        await ConflictOnAsync(db, "secret");

        var metrics = await http.GetStringAsync("metrics");

        await PromtoolAsync(["check", "metrics"], metrics);
        Assert.That(metrics, Does.Contain("k2fast_errors_total{code=\"conflict\"} 1\n").And.Not.Contain("secret"));
    }

    [Test]
    public async Task Promtool_accepts_the_alert_rules_and_every_metric_that_they_use_is_given()
    {
        using var node = new TestNode();
        using var client = new RawClient(node.EndPoint);
        var own = client.Status();
        var metrics = await TextOfAsync(own with
        {
            Shards = [own.Shards[0], own.Shards[1] with { Role = "replica" }],
            Activity = own.Activity! with { Feeds = [new FeedStatus(0, null, null, "1-0", 5, "transaction", "2-1", "a")] },
            Clock = new ClockStatus("batch", null, null, 0, "none is fit", [new OracleStatus("127.0.0.1:1", "silent", null)]),
            Member = new MemberStatus("c", "a \"name\"", "east", false, new Dictionary<string, long> { ["west"] = 1 }),
        });
        var rules = Path.Join(Folder, "alerts.yml");

        await PromtoolAsync(["check", "metrics"], metrics);
        await PromtoolAsync(["check", "rules", rules]);
        await PromtoolAsync(["test", "rules", Path.Join(Folder, "alert-cases.yml")]);
        Assert.That(NamesIn(await File.ReadAllTextAsync(rules)), Is.Not.Empty.And.SubsetOf(NamesIn(metrics)));
    }

    [Test]
    public async Task With_tokens_and_tls_only_an_admin_of_all_keys_reads_more_than_the_health()
    {
        using var tls = new TestCertificates();
        var (tokens, root, shop) = WriteTokens(tls);
        using var node = new TestNode(settings => WithHttp(settings) with { TokenFile = tokens, TlsFolder = tls.Folder });
        using var http = NewHttpClient(node.HttpUrl, tls);

        Assert.That(node.HttpUrl!.Scheme, Is.EqualTo("https"));
        foreach (var path in (string[])["/", "/metrics", "/status.json"])
        {
            Assert.That(await AnswerToAsync(path, null), Is.EqualTo(HttpStatusCode.Unauthorized), path);
            Assert.That(await AnswerToAsync(path, root[..^1]), Is.EqualTo(HttpStatusCode.Unauthorized), path);
            Assert.That(await AnswerToAsync(path, shop), Is.EqualTo(HttpStatusCode.Forbidden), path);
            Assert.That(await AnswerToAsync(path, root), Is.EqualTo(HttpStatusCode.OK), path);
        }

        Assert.That(await AnswerToAsync("/health", null), Is.EqualTo(HttpStatusCode.OK));
        Assert.That(await AnswerToAsync("/ready", null), Is.EqualTo(HttpStatusCode.OK));

        async Task<HttpStatusCode> AnswerToAsync(string path, string? secret)
        {
            http.DefaultRequestHeaders.Authorization = secret is null ? null : new("Bearer", secret);
            return (await http.GetAsync(path)).StatusCode;
        }
    }

    [Test]
    public void A_port_in_use_is_named()
    {
        using var first = new TestNode();

        Assert.That(
            () => new TestNode(settings => settings with { Http = first.EndPoint }),
            Throws.TypeOf<NodeException>().With.Message.EndsWith("choose another with --http"));
    }

    [Test]
    public async Task Each_replica_shows_its_lag_which_is_infinite_until_it_has_an_epoch()
    {
        var primary = new ShardStatus(0, 0, 0, 0, 0, 0, 0, "enough");
        ShardStatus[] shards =
            [primary, primary with { Shard = 1, Role = "replica", LagMs = 125 }, primary with { Shard = 2, Role = "replica" }];

        var metrics = await TextOfAsync(new NodeStatus("1", "", 0, 0, 0, null, [], shards));

        Assert.That(
            metrics.Split('\n').Where(line => line is not ['#', ..] && line.Contains("_lag_")),
            Is.EquivalentTo(
                ["k2fast_replica_lag_seconds{shard=\"1\"} 0.125", "k2fast_replica_lag_seconds{shard=\"2\"} Infinity"]));
    }

    private static async Task<string> TextOfAsync(NodeStatus status)
    {
        using var text = new MemoryStream();
        await NodeMetrics.Of(status).CollectAndExportAsTextAsync(text);
        return Encoding.UTF8.GetString(text.ToArray());
    }

    private static async Task PromtoolAsync(string[] arguments, string input = "")
    {
        var outcome = await K2FastProcess.RunToolAsync("promtool", arguments, Encoding.UTF8.GetBytes(input));
        Assert.That(outcome.ExitCode, Is.Zero, $"{outcome}");
    }

    private static HashSet<string> NamesIn(string text) => [.. MetricName().Matches(text).Select(match => match.Value)];

    [GeneratedRegex(@"k2fast_\w+")]
    private static partial Regex MetricName();
}
