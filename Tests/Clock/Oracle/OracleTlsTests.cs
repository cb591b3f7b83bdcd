using System.Net;
using System.Runtime.InteropServices;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Server;
using K2Fast.Tests.Runtime;
using K2Fast.Tests.Support;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Tests.Clock.Oracle;

internal sealed class OracleTlsTests
{
    private const string NoNode = "the caller is no node of this oracle's cluster: ";

    [Test]
    public void An_oracle_answers_only_a_nodes_certificate()
    {
        using TestCertificates own = new(), stranger = new();
        using var oracle = new TestOracle(tlsFolder: own.Folder);
        own.Expire();

        Assert.That(Refusal(showing: null), Is.EqualTo($"denied: {NoNode}it showed no certificate"));
        Assert.That(Refusal(stranger), Is.EqualTo($"denied: {NoNode}its certificate is not signed by the authority in ca.pem"));
        Assert.That(Refusal(own), Is.EqualTo($"denied: {NoNode}its certificate has expired, or is not valid yet"));

        string Refusal(TestCertificates? showing)
        {
            using var caller = new FrameSocket(oracle.EndPoint, own.ForClient(showing));
            caller.Send(MemoryMarshal.AsBytes([OracleProtocol.Hello]));
            return caller.ReceiveRefusal();
        }
    }

    [Test]
    public void A_node_takes_the_time_only_from_an_oracle_with_a_nodes_certificate()
    {
        using TestCertificates own = new(), stranger = new();
        using TestOracle trusted = new(tlsFolder: own.Folder), forged = new(tlsFolder: stranger.Folder), plain = new();
        IPEndPoint[] oracles = [trusted.EndPoint, forged.EndPoint, plain.EndPoint];
        (bool, string?, string?) seen = default;
        using var loops = new TestLoops(TestLoops.Quiet with { Tls = own.Credentials }, handler =>
        {
            var links = oracles.Select(oracle => new OracleLinks(handler.Loop, [oracle], new IssuerSettings(), name: 0)).ToList();
            handler.Deadline = 0;
            handler.Polled = () =>
            {
                links.ForEach(link => link.EndTurn());
                handler.Deadline = EventLoop.Now + Duration.Millisecond;
                seen = (links[0].Clock.OracleInUse == 0, links[1].StatusOf(0).Detail, links[2].StatusOf(0).Detail);
            };
        });

        var expected = (true, "its certificate is not signed by the authority in ca.pem", "it does not speak TLS");
        Assert.That(() => seen, Is.EqualTo(expected).After(30_000, 5));
    }

    [Test]
    public void With_tls_an_oracle_may_listen_beyond_loopback()
    {
        using var certificates = new TestCertificates();
        var settings = new OracleSettings
        {
            Listen = new IPEndPoint(IPAddress.Any, 0),
            TlsFolder = certificates.Folder,
            Source = new SourceSettings { Kind = TimeSourceKind.Host },
        };

        using var oracle = OracleServer.Start(settings, NullLoggerFactory.Instance);

        Assert.That(oracle.Address.Address, Is.EqualTo(IPAddress.Any));
    }

    [Test]
    public async Task The_clock_command_reads_an_oracle_with_tls_and_says_why_when_it_cannot()
    {
        using TestCertificates own = new(), stranger = new();
        await using var oracle = await OracleProcess.StartNewAsync("--source", "host", "--tls", own.Folder);
        using var plain = new TestOracle();

        Assert.That(await AskAsync(oracle.Address, "--tls", own.Folder), Does.StartWith($"0 {oracle.Address}: fit"));
        Assert.That(await AskAsync(oracle.Address), Does.StartWith("1 ").And.Contain("this port speaks only TLS"));
        Assert.That(await AskAsync(oracle.Address, "--tls", stranger.Folder), Does.Contain("not signed by the authority"));
        Assert.That(await AskAsync(plain.Address, "--tls", own.Folder), Does.Contain("it may run without it"));

        static async Task<string> AskAsync(string address, params string[] flags)
        {
            var outcome = await K2FastProcess.RunAsync(["clock", "--oracle", address, .. flags]);
            return $"{outcome.ExitCode} {outcome.Output}{outcome.Error}";
        }
    }
}
