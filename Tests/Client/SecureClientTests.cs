using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using System.Text;
using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Sessions;
using K2Fast.Tests.Support;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace K2Fast.Tests.Client;

/// <summary>The client and the commands, against a node with TLS and tokens.</summary>
internal sealed class SecureClientTests
{
    private TestCertificates _certificates;
    private TestNode _node;
    private string _admin;
    private string _app;

    private string Ca => _certificates.AuthorityPath;

    [SetUp]
    public void StartNode()
    {
        _certificates = new TestCertificates();
        (var admin, _admin) = Token.Draw("admin", [([], Rights.Admin)]);
        (var app, _app) = Token.Draw("app", [([.. "app/"u8], Rights.Admin)]);
        File.WriteAllBytes(_certificates.PathOf("tokens.toml"), TokenFile.Format([admin, app]));
        _node = new TestNode(
            node => node with { TlsFolder = _certificates.Folder, TokenFile = _certificates.PathOf("tokens.toml") });
    }

    [TearDown]
    public void StopNode()
    {
        _node.Dispose();
        _certificates.Dispose();
    }

    [Test]
    public async Task Values_of_every_size_cross_from_many_callers_and_across_a_restart()
    {
        await using var db = await ConnectAsync(new() { CaFile = Ca, Token = _admin });

        await Task.WhenAll(Enumerable.Range(0, 16).Select(caller => Task.Run(async () =>
        {
            var random = new Random(caller);
            for (var round = 0; round <= 20; round++)
            {
                var value = new byte[Limits.ValueBytes >> round];
                random.NextBytes(value);
                await db.PutAsync($"{caller}", value);
                Assert.That((await db.GetAsync($"{caller}"))!.Value.Span.SequenceEqual(value));
                if ((caller, round) is (0, 2))
                    await Task.Run(() => _node.Restart());
            }
        })));
    }

    [Test]
    public async Task A_connection_string_gets_in_and_the_health_check_needs_a_valid_token_but_no_rights()
    {
        await using var app = K2Client.Create($"Server={_node.Address};CA File={Ca};Token={_app}");
        await using var stranger = K2Client.Create($"Server={_node.Address};CA File={Ca};Token={_app}0");

        await app.PutAsync("app/k", "v");
        var (admitted, refused) = (await CheckAsync(app), await CheckAsync(stranger));

        Assert.That((admitted.Status, refused.Status), Is.EqualTo((HealthStatus.Healthy, HealthStatus.Unhealthy)));
        Assert.That(refused.Description, Does.Not.Contain(_app));

        static Task<HealthCheckResult> CheckAsync(K2Client db) => new K2HealthCheck(db).CheckHealthAsync(new());
    }

    [Test]
    public void A_certificate_of_another_authority_is_refused()
    {
        using var other = new TestCertificates();

        AssertRefused(ErrorCode.Denied, $"not signed by an authority in {other.AuthorityPath}", ca: other.AuthorityPath);
        AssertRefused(ErrorCode.Denied, "not signed by an authority in the system's store", ca: null);
    }

    [Test]
    public void A_certificate_for_another_host_is_refused()
    {
        _node.Restart(node => node with { Listen = new IPEndPoint(IPAddress.Parse("127.0.0.2"), 0) });

        AssertRefused(ErrorCode.Denied, "not for the host 127.0.0.2", Ca);
    }

    [Test]
    public async Task An_expired_certificate_is_refused()
    {
        // No node starts with one, so this stands in for a node that has outlived its own.
        _certificates.Expire();
        using var expired = X509Certificate2.CreateFromPemFile(
            _certificates.PathOf(TlsFolder.CertificateFile), _certificates.PathOf(TlsFolder.KeyFile));
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();

        var connecting = K2Client.ConnectAsync($"{listener.LocalEndpoint}", new K2ClientOptions { CaFile = Ca });
        await using var server = new SslStream(new NetworkStream(await listener.AcceptSocketAsync(), ownsSocket: true));
        await server.AuthenticateAsServerAsync(expired).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        Assert.That(() => connecting, Throws.TypeOf<K2Exception>().With.Message.Contains("its certificate has expired"));
    }

    [Test]
    public void A_CA_file_that_is_missing_or_holds_no_certificate_is_named()
    {
        AssertRefused(ErrorCode.Invalid, $"cannot read the CA file {Ca}.missing", $"{Ca}.missing");
        AssertRefused(ErrorCode.Invalid, "holds no certificate", _certificates.PathOf("tokens.toml"));
    }

    [Test]
    public void TLS_at_only_one_end_is_explained()
    {
        Assert.That(() => ConnectAsync(new() { Token = _admin }), Throws.TypeOf<K2Exception>().With.Message.Contains("TLS"));
        _node.Restart(node => node with { TlsFolder = null });
        AssertRefused(ErrorCode.Unavailable, "the server may have TLS off", Ca);
    }

    [Test]
    public async Task A_token_gives_its_rights_and_a_wrong_one_none()
    {
        await using var db = await ConnectAsync(new() { CaFile = Ca, Token = _app });
        await db.PutAsync("app/k", "v");

        Assert.That(Assert.ThrowsAsync<K2Exception>(async () => await db.GetAsync("k"))!.Code, Is.EqualTo(ErrorCode.Denied));
        _admin += "x";
        AssertRefused(ErrorCode.Denied, "the token is not one of this server's", Ca);
        Assert.Throws<ArgumentException>(() => _ = new K2ClientOptions { Token = new string('é', 513) });
    }

    [Test]
    public async Task Commands_take_the_authority_and_the_token_from_flags_or_the_environment()
    {
        var tokenFile = _certificates.PathOf("token");
        await File.WriteAllTextAsync(tokenFile, $"{_app}\r\n", Encoding.UTF8);

        var put = await RunAsync(["put", "app/k", "v", "--ca", Ca, "--token-file", tokenFile], ("K2FAST_TOKEN", "overridden"));
        var export = await RunAsync(["export", "-", "--prefix", "app/"], ("K2FAST_CA", Ca), ("K2FAST_TOKEN", _app));
        var mistaken = await RunAsync(["status", "--ca", Ca, "--token-file", _admin]);

        Assert.That(put.Output, Is.EqualTo("ok\n"), put.Error);
        Assert.That(export.Output, Is.EqualTo("{\"key\":\"app/k\",\"value\":\"v\"}\n"), export.Error);
        Assert.That(mistaken.Error, Is.EqualTo("k2fast: invalid: the file of --token-file does not exist\n"));
    }

    private Task<K2Client> ConnectAsync(K2ClientOptions options) => K2Client.ConnectAsync(_node.Address, options);

    private Task<CommandOutcome> RunAsync(string[] arguments, params (string Name, string Value)[] environment) =>
        K2FastProcess.RunAsync(arguments, [], _node.Address, environment);

    private void AssertRefused(ErrorCode code, string reason, string? ca)
    {
        var failure = Assert.ThrowsAsync<K2Exception>(() => ConnectAsync(new() { Tls = true, CaFile = ca, Token = _admin }))!;

        Assert.That(failure.Code, Is.EqualTo(code), failure.Message);
        Assert.That(failure.ToString(), Does.Contain(reason).And.Not.Contain(_admin[4..14]));
    }
}
