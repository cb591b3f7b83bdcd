using System.Collections.Concurrent;
using System.Net;
using System.Security.Authentication;
using K2Fast.Client;
using K2Fast.Server;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server.Security;

/// <summary>Certificates that change under running servers.</summary>
internal sealed class RenewalTests : MonitoringTest
{
    [Test]
    public async Task A_near_expiry_is_in_the_status_the_log_and_the_metrics_until_the_certificate_is_renewed()
    {
        using var tls = new TestCertificates();
        var lines = new ConcurrentQueue<string>();
        using var brief = Authority.Open(tls.Folder).Issue([], TimeSpan.FromDays(29));
        using var node = new TestNode(settings => WithHttp(settings) with { TlsFolder = tls.Folder }, new LineLog("node", lines));
        using var http = NewHttpClient(node.HttpUrl, tls);
        await using var db = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { CaFile = tls.AuthorityPath });
        var problem = $"the certificate in {tls.PathOf("node.pem")} expires on {TlsFolder.Show(brief.NotAfter)}";

        Assert.That((await db.StatusAsync()).TroubleEntries!.Select(entry => entry.Problem), Does.Contain(problem));
        Assert.That(lines, Has.One.Contains($"trouble: {problem}"));
        Assert.That(await http.GetStringAsync("metrics"), Does.Contain(Warnings(1)).And.Contain(Expiry(brief.NotAfter)));

        using var renewed = Authority.Open(tls.Folder).Issue([], Authority.NodeLifetime);

        await LocalCluster.UntilAsync("its end", () => Task.FromResult(lines.Any(line => line.Contains($"mended: {problem}"))));
        Assert.That(await http.GetStringAsync("metrics"), Does.Contain(Warnings(0)).And.Contain(Expiry(renewed.NotAfter)));

        static string Warnings(int count) => $"k2fast_troubles{{kind=\"certificate\",severity=\"warning\"}} {count}\n";

        string Expiry(DateTimeOffset time) =>
            $"k2fast_certificate_expiry_time_seconds{{file=\"{tls.PathOf("node.pem")}\"}} {time.ToUnixTimeSeconds()}\n";
    }

    [Test]
    public async Task A_node_its_http_port_and_an_oracle_change_to_a_new_authority_and_keep_their_connections()
    {
        using TestCertificates tls = new(), next = new();
        using var oracle = new TestOracle(tlsFolder: tls.Folder);
        using var node = new TestNode(
            settings => WithHttp(settings) with { TlsFolder = tls.Folder, Oracles = [oracle.EndPoint] });
        await using var db = await K2Client.ConnectAsync(node.Address, new K2ClientOptions { CaFile = tls.AuthorityPath });
        await db.PutAsync("key", "before");

        tls.CopyFrom(next);

        foreach (var port in (int[])[node.EndPoint.Port, node.HttpUrl!.Port, oracle.EndPoint.Port])
            await LocalCluster.UntilAsync($"the new certificate on {port}", () => Task.FromResult(ShowsNewCertificate(port)));
        Assert.That($"{await db.GetAsync("key")}", Is.EqualTo("before"));

        // The node dials with the new files too, or the oracle would not have it back.
        oracle.Stop();
        await LocalCluster.UntilAsync("the oracle's loss", async () => await OracleStateAsync() == "unreachable");
        oracle.Restart();
        await LocalCluster.UntilAsync("its return", async () => await OracleStateAsync() == "good");

        async Task<string> OracleStateAsync() => (await db.StatusAsync()).Clock!.Oracles[0].State;

        bool ShowsNewCertificate(int port)
        {
            try
            {
                new FrameSocket(new IPEndPoint(IPAddress.Loopback, port), next.ForClient(showing: next)).Dispose();
                return true;
            }
            catch (AuthenticationException)
            {
                return false;
            }
        }
    }

    [Test]
    public async Task A_node_follows_etcd_to_a_new_authority_which_may_be_an_intermediate()
    {
        using TestCertificates tls = new(), next = new();
        next.UseIntermediateAuthority();
        await using var etcd = await EtcdProcess.StartNewAsync(usesTls: true);
        await etcd.RestartWithAsync(tls);
        using var cluster = new LocalCluster(etcd);
        var files = cluster.Settings.Etcd with
        {
            AuthorityFile = tls.AuthorityPath,
            CertificateFile = tls.PathOf("node.pem"),
            KeyFile = tls.PathOf("node.key"),
        };
        cluster.Settings = cluster.Settings with { Etcd = files };
        await cluster.StartAsync("a");

        tls.CopyFrom(next);
        await cluster.UntilLoggedAsync("a", "loaded the certificates");
        await etcd.RestartWithAsync(next);

        // A node hears of another, and hands shards to it, only through etcd.
        await cluster.StartAsync("b");
        await cluster.UntilHeldAsync(("a", 2), ("b", 2));
        Assert.That(
            (await cluster.StatusOfAsync("a")).Certificates!.Select(each => each.Expires.LocalDateTime),
            Is.EquivalentTo([next.Credentials.Certificate.NotAfter, next.Credentials.Authorities[0].NotAfter]));
    }
}
