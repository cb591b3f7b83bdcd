using System.Collections.Concurrent;
using System.Net;
using K2Fast.Client;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class HealthTests : MonitoringTest
{
    [Test]
    public async Task A_stalled_loop_is_logged_counted_and_unhealthy_until_it_turns_again()
    {
        using var release = new ManualResetEventSlim();
        var lines = new ConcurrentQueue<string>();
        var engine = new EngineSettings
        {
            Lifetime = 100 * Duration.Millisecond,
            OnRareBranch = branch => release.Wait(branch == RareBranch.LifetimeExpired ? K2FastProcess.Timeout : TimeSpan.Zero),
        };
        using var node = new TestNode(settings => WithHttp(settings) with { Engine = engine }, new LineLog("node", lines));
        using var http = NewHttpClient(node.HttpUrl);
        using var client = new RawClient(node.EndPoint, core: 1);

        client.Ask(client.Request(RequestKind.Step, RequestOptions.Begin));
        await UntilLoggedAsync("loop 1 has stalled");
        await UntilAnswerAsync(http, "health", "503 a loop has stalled");
        await UntilAnswerAsync(http, "ready", "503 a loop has stalled");

        release.Set();
        await UntilLoggedAsync("mended: loop 1 has stalled");
        await UntilAnswerAsync(http, "health", "200 ok");
        Assert.That(await http.GetStringAsync("metrics"), Does.Match(@"\nk2fast_loop_stalls_total [1-9]"));

        Task UntilLoggedAsync(string words) =>
            LocalCluster.UntilAsync(words, () => Task.FromResult(lines.Any(line => line.Contains(words))));
    }

    [Test]
    public async Task A_node_without_time_is_healthy_but_not_ready_at_its_start_and_later()
    {
        using var oracle = new TestOracle();
        oracle.Stop();
        var port = IPEndPoint.Parse(ServerProcess.FreeAddress());
        using var http = NewHttpClient(new Uri($"http://{port}"));
        var starting = Task.Run(() => new TestNode(settings => settings with
        {
            Http = port,
            Oracles = [oracle.EndPoint],
            Issuer = new IssuerSettings { Kind = IssuerKind.Strawman },
        }));

        await UntilAnswerAsync(http, "ready", "503 the node is starting");
        await UntilAnswerAsync(http, "metrics", "503 the node is starting");
        await UntilAnswerAsync(http, "health", "200 ok");

        oracle.Restart();
        using var node = await starting;
        await UntilAnswerAsync(http, "ready", "200 ok");

        oracle.Stop();
        await UntilAnswerAsync(http, "ready", "503 the node's clock is unavailable");
        await UntilAnswerAsync(http, "health", "200 ok");
    }

    [Test]
    public async Task A_drained_member_is_not_ready_and_reports_on_the_others_with_the_askers_token()
    {
        using var tls = new TestCertificates();
        var (tokens, root, _) = WriteTokens(tls);
        await using var etcd = await EtcdProcess.StartNewAsync();
        using var cluster = new LocalCluster(etcd);
        var first = await cluster.StartAsync("a", settings => WithHttp(settings) with { TokenFile = tokens });
        await cluster.StartAsync("b", settings => settings with { TokenFile = tokens });
        await cluster.UntilHeldAsync(("a", 2), ("b", 2));
        using var http = NewHttpClient(first.HttpUrl);
        await using var db = await K2Client.ConnectAsync($"{first.Address}", new K2ClientOptions { Token = root });

        await db.Nodes.DrainAsync(db.Nodes.Origin, K2FastProcess.Timeout, default);

        await UntilAnswerAsync(http, "ready", "503 the node is draining");
        http.DefaultRequestHeaders.Authorization = new("Bearer", root);
        await LocalCluster.UntilAsync("every copy at b", async () =>
        {
            var text = await (await http.GetAsync("status.json")).Content.ReadAsStringAsync();
            return text.Split("\"state\":\"serving\",\"node\":\"b\"").Length == 4 + 1;
        });
    }

    private static Task UntilAnswerAsync(HttpClient http, string path, string answer) =>
        LocalCluster.UntilAsync(answer, async () => await AnswerAsync(http, path) == $"{answer}\n");

    private static async Task<string?> AnswerAsync(HttpClient http, string path)
    {
        try
        {
            using var response = await http.GetAsync(path);
            return $"{(int)response.StatusCode} {await response.Content.ReadAsStringAsync()}";
        }
        catch (HttpRequestException)
        {
            return null;
        }
    }
}
