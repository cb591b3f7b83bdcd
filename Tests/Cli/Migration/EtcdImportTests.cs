using System.Text;
using Etcdserverpb;
using Google.Protobuf;
using Grpc.Net.Client;
using K2Fast.Cli.Migration;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli.Migration;

internal sealed class EtcdImportTests : ImportFixture
{
    /// <summary>Enough for several pages, and few enough for one of etcd's transactions.</summary>
    private const int Many = 120;

    private EtcdProcess _etcd;
    private EtcdProcess _secureEtcd;
    private EtcdAdmin _admin;
    private GrpcChannel _channel;

    private static IEnumerable<string> Numbered => Enumerable.Range(0, Many).Select(number => $"k{number:000}");

    private string Url => UrlOf(_etcd);

    private KV.KVClient Keys => new(_channel);

    private Lease.LeaseClient Leases => new(_channel);

    [OneTimeSetUp]
    public async Task StartEtcd()
    {
        var (plain, secure) = (EtcdProcess.StartNewAsync(), EtcdProcess.StartNewAsync(usesTls: true));
        (_etcd, _secureEtcd) = (await plain, await secure);
        _admin = new EtcdAdmin(_etcd.Url);
        _channel = GrpcChannel.ForAddress(_etcd.Url, new() { HttpHandler = new SocketsHttpHandler { UseProxy = false } });
    }

    [SetUp]
    public async Task EmptyEtcd() => await Keys.DeleteRangeAsync(new() { Key = Text("\0"), RangeEnd = Text("\0") });

    [OneTimeTearDown]
    public async Task StopEtcd()
    {
        _channel.Dispose();
        _admin.Dispose();
        await _etcd.DisposeAsync();
        await _secureEtcd.DisposeAsync();
    }

    [Test]
    public async Task Values_are_copied_with_the_time_left_of_their_leases_and_the_rest_is_counted()
    {
        await FillAsync();
        await PutAsync("\0", "lowest");
        await PutAsync("hour", "1", await GrantAsync(3_600));
        await PutAsync("big", new string('v', Limits.ValueBytes + 1));
        var revision = await PutAsync(new string('k', Limits.KeyBytes + 1), "1");

        Assert.That(await ImportAsync(0, [Url, "--json"]), Is.EqualTo(
            $$$"""{"ok":true,"keys":122,"revision":{{{revision}}},"skipped":{"key_too_large":1,"value_too_large":1}}""" + "\n"));

        Assert.That((await RowsAsync())[2..], Is.EqualTo(Numbered.Select(key => $"{key}=old")));
        Assert.That($"{await Db.GetAsync("\0")}", Does.Contain("lowest"));
        Assert.That(await TimeToLiveAsync("hour"), AboutAnHour);
        Assert.That(await TimeToLiveAsync("k007"), Is.Null);
    }

    [Test]
    public async Task Every_page_is_of_one_revision_but_a_lease_that_has_ended_takes_its_keys()
    {
        await FillAsync();
        var lease = await GrantAsync(3_600);
        await PutAsync("leased", "1", lease);

        var keys = await ReadAsync(Url, async () =>
        {
            await PutAsync("k100", "new");
            await PutAsync("k100a", "added");
            await _admin.DeleteAsync("k11");
            await Leases.LeaseRevokeAsync(new() { ID = lease });
        });

        Assert.That(
            keys[..^1].Select(key => $"{Encoding.UTF8.GetString(key.Key)}={Encoding.UTF8.GetString(key.Value)}"),
            Is.EqualTo(Numbered.Select(key => $"{key}=old")));
        Assert.That(keys[^1].Skipped, Is.EqualTo(SkipCause.Gone));
    }

    [Test]
    public async Task Compaction_of_its_revision_fails_the_import()
    {
        await FillAsync();

        Assert.That(
            FailureOfReading(Url, async () => await _admin.CompactAsync(await PutAsync("later", "1"))),
            Does.Match("expired: .* has compacted revision"));
    }

    [Test]
    public async Task A_user_who_may_only_read_a_prefix_imports_it()
    {
        await PutAsync("/k2fast/a", "1");
        await PutAsync("private", "2");
        await _admin.RequireLoginAsync("ada", Password);
        try
        {
            string FailureAs(string login) => FailureOfReading(Url.Replace("//", $"//{login}"), () => Task.CompletedTask);
            Assert.That(FailureAs(""), Does.Match("denied: .* wants a user"));
            Assert.That(FailureAs("ada:sesame@"), Does.Match("denied: .* authentication failed").And.Not.Contain("sesame"));
            Assert.That(FailureAs($"ada:{Password}@"), Does.Match("denied: .* --prefix"));

            await ImportAsync(0, [Url, "--prefix", "/k2fast/"], ("ETCDCTL_USER", $"ada:{Password}"));
            Assert.That(await RowsAsync(), Is.EqualTo(["/k2fast/a=1"]));
        }
        finally
        {
            await _admin.AllowAnybodyAsync();
        }
    }

    [Test]
    public async Task Over_tls_it_checks_the_certificate_of_etcd_and_shows_its_own()
    {
        var url = UrlOf(_secureEtcd);
        (string, string)[] shown =
            [("ETCDCTL_CERT", _secureEtcd.ClientCertificateFile), ("ETCDCTL_KEY", _secureEtcd.ClientKeyFile)];

        Assert.That(await ImportAsync(1, [url], shown), Does.Match("denied: .* not signed by an authority"));
        Assert.That(
            await ImportAsync(0, [url, "--source-ca", _secureEtcd.AuthorityFile], shown),
            Is.EqualTo("imported 0 keys\nread at revision 1\n"));
    }

    [Test]
    public void Another_server_is_not_taken_for_etcd() => Assert.That(
        FailureOfReading($"etcd://{Node.Address}", () => Task.CompletedTask), Does.Match("unavailable: .* check the address"));

    private static string UrlOf(EtcdProcess etcd) => etcd.Url.Replace("http", "etcd");

    private static ByteString Text(string text) => ByteString.CopyFromUtf8(text);

    private async Task FillAsync() => await Keys.TxnAsync(new TxnRequest
    {
        Success = { Numbered.Select(key => new RequestOp { RequestPut = new() { Key = Text(key), Value = Text("old") } }) },
    });

    private async Task<long> PutAsync(string key, string value, long lease = 0) =>
        (await Keys.PutAsync(new PutRequest { Key = Text(key), Value = Text(value), Lease = lease })).Header.Revision;

    private async Task<long> GrantAsync(int seconds) => (await Leases.LeaseGrantAsync(new() { TTL = seconds })).ID;
}
