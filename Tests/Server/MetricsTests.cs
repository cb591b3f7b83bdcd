using System.Net;
using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class MetricsTests
{
    private static readonly IPEndPoint AnyPort = new(IPAddress.Loopback, 0);

    [Test]
    public async Task Metrics_are_off_unless_asked_for_and_then_fresh_at_each_scrape()
    {
        using var node = new TestNode(settings => settings with { Cores = 1 });
        Assert.That(node.MetricsUrl, Is.Null);
        node.Restart(settings => settings with { Http = AnyPort });
        using var http = new HttpClient(new SocketsHttpHandler { UseProxy = false });
        using var client = new RawClient(node.EndPoint);

        foreach (var count in (int[])[1, 2])
        {
            client.Put($"key{count}", "value");
            Assert.That(
                await http.GetStringAsync(node.MetricsUrl),
                Does.Contain($"# TYPE k2fast_commits_total counter\nk2fast_commits_total{{core=\"0\"}} {count}\n")
                    .And.Contain($"k2fast_shard_keys{{shard=\"0\",role=\"primary\"}} {count}\n"));
        }

        Assert.That((await http.GetAsync(new Uri(node.MetricsUrl!, "/"))).StatusCode, Is.EqualTo(HttpStatusCode.NotFound));
        Assert.That((await http.DeleteAsync(node.MetricsUrl)).StatusCode, Is.EqualTo(HttpStatusCode.MethodNotAllowed));
    }

    [Test]
    public async Task With_tokens_and_tls_only_an_admin_of_all_keys_reads_them()
    {
        var (root, owner) = (Token.Draw("root", [([], Rights.Admin)]), Token.Draw("owner", [([1], Rights.Admin)]));
        using var tls = new TestCertificates();
        var tokens = tls.PathOf("tokens.toml");
        await File.WriteAllBytesAsync(tokens, TokenFile.Format([root.Token, owner.Token]));
        using var node = new TestNode(settings => settings with { Http = AnyPort, TokenFile = tokens, TlsFolder = tls.Folder });
        using var http = new HttpClient(new SocketsHttpHandler
        {
            UseProxy = false,
            SslOptions = { CertificateChainPolicy = tls.Credentials.NewPolicy() },
        });

        Assert.That(node.MetricsUrl!.Scheme, Is.EqualTo("https"));
        Assert.That(await AnswerToAsync(null), Is.EqualTo(HttpStatusCode.Unauthorized));
        Assert.That(await AnswerToAsync(root.Secret[..^1]), Is.EqualTo(HttpStatusCode.Unauthorized));
        Assert.That(await AnswerToAsync(owner.Secret), Is.EqualTo(HttpStatusCode.Forbidden));
        Assert.That(await AnswerToAsync(root.Secret), Is.EqualTo(HttpStatusCode.OK));

        async Task<HttpStatusCode> AnswerToAsync(string? secret)
        {
            http.DefaultRequestHeaders.Authorization = secret is null ? null : new("Bearer", secret);
            return (await http.GetAsync(node.MetricsUrl)).StatusCode;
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
        using var text = new MemoryStream();

        await NodeMetrics.Of(new NodeStatus("1", "", 0, 0, 0, null, [], shards)).CollectAndExportAsTextAsync(text);

        Assert.That(
            Encoding.UTF8.GetString(text.ToArray()).Split('\n').Where(line => line is not ['#', ..] && line.Contains("_lag_")),
            Is.EquivalentTo(
                ["k2fast_replica_lag_seconds{shard=\"1\"} 0.125", "k2fast_replica_lag_seconds{shard=\"2\"} Infinity"]));
    }
}
