using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Sessions;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

internal sealed class SecurityTests
{
    private readonly (Token Token, string Secret) _root = Token.Draw("root", [([], Rights.Admin)]);
    private readonly (Token Token, string Secret) _app = Token.Draw(
        "app",
        [([.. "app/"u8], Rights.Read), ([.. "app/"u8], Rights.Write), ([.. "r/"u8], Rights.Read), ([.. "w/"u8], Rights.Write)]);

    private TestCertificates _certificates;
    private TestNode _node;

    private string TokenPath => _certificates.PathOf("tokens.toml");

    [SetUp]
    public void StartNode()
    {
        _certificates = new TestCertificates();
        Save(_root.Token, _app.Token);
        _node = new TestNode(node => RespTest.WithResp(node) with
        {
            TlsFolder = _certificates.Folder,
            TokenFile = TokenPath,
            Runtime = node.Runtime with { FirstFrameTimeout = 60 * Duration.Minute },
        });
    }

    [TearDown]
    public void StopNode()
    {
        _node.Dispose();
        _certificates.Dispose();
    }

    [Test]
    public void Nothing_is_served_before_a_valid_token_or_after_a_reset()
    {
        using var client = Connect();
        string WordsOf(params string[] lines) =>
            string.Join(' ', client.Ask(lines).Split(" | ").Select(reply => reply.Split(' ')[0]));

        Assert.That(
            WordsOf("GET a", "PING", "INFO", "MULTI", "HELLO 3", "AUTH wrong", "HELLO 3 AUTH default ''", "K2.BEGIN", "SET a 1"),
            Is.EqualTo("-NOAUTH -NOAUTH -NOAUTH -NOAUTH -NOAUTH -WRONGPASS -WRONGPASS -NOAUTH -NOAUTH"));
        Assert.That(
            WordsOf($"AUTH {_root.Secret}", "SET a 1", "AUTH wrong", "GET a", "RESET", "GET a"),
            Is.EqualTo("OK OK -WRONGPASS 1 RESET -NOAUTH"));
        Assert.That(WordsOf($"HELLO 3 AUTH x {_app.Secret}", "GET a", "GET app/a"), Is.EqualTo("[server, -NOPERM nil"));
    }

    [Test]
    public void Each_command_of_a_pipeline_has_the_rights_of_the_token()
    {
        using var client = Connect(_root.Secret);
        client.Ask("SET r/a 1", $"AUTH {_app.Secret}");
        string[] allowed = ["SET app/a 1", "SET w/a 1 EX 99", "K2.INCR w/n 1", "STRLEN r/a", "COPY r/a app/b", "KEYS app/*"];
        string[] denied = ["SET r/a 2", "GET w/a", "INCR w/n", "SET w/a 1 GET", "KEYS *", "FLUSHALL", "K2.WAIT w x", "WATCH w"];

        var replies = client.Pipeline([.. allowed.Zip(denied).SelectMany(two => new[] { two.First, two.Second })
            .Concat(denied[allowed.Length..]).Select(Answer.Words)]);

        Assert.That(replies.Where(reply => !reply.IsError).Select(reply => $"{reply}"), Is.EqualTo(
            ["OK", "OK", "OK", ":1", ":1", "[app/a, app/b]"]));
        Assert.That(replies.Where(reply => reply.IsError).Select(reply => reply.Text), Is.All.StartsWith("NOPERM "));
        Assert.That(
            client.Ask("UNWATCH", "MULTI", "SET app/a 2", "SET r/a 2", "EXEC", "MGET app/a r/a"),
            Does.Match(@"QUEUED \| -NOPERM [^|]+\| \[1, 1\]$"));
    }

    [Test]
    public void A_revoked_token_loses_its_connections()
    {
        using var client = Connect(_app.Secret);

        Save(_root.Token);

        Assert.That(client.ReadToEnd(), Is.EqualTo("-NOPERM the token has been revoked\r\n"));
    }

    [TestCase("*11\r\n", "multibulk")]
    [TestCase("*2\r\n$4\r\nAUTH\r\n$16385\r\n", "bulk")]
    public void A_client_without_a_token_may_send_only_little(string input, string what)
    {
        using var client = Connect();
        client.Send(input);

        Assert.That(client.ReadToEnd(), Is.EqualTo($"-ERR Protocol error: unauthenticated {what} length\r\n"));
    }

    [Test]
    public void A_client_that_shows_no_token_in_time_is_sent_away_but_not_where_none_is_needed()
    {
        var brief = _node.Settings.Runtime with { FirstFrameTimeout = 50 * Duration.Millisecond };
        using var open = new TestNode(node => RespTest.WithResp(node) with { Runtime = brief });
        using var idle = new RespClient(open.RespAddress!);
        _node.Restart(node => node with { TlsFolder = null, Runtime = brief });

        using var silent = new RespClient(_node.RespAddress!);

        Assert.That(silent.ReadToEnd(), Does.StartWith("-ERR no greeting came"));
        Assert.That(idle.Ask("PING"), Is.EqualTo("PONG"));
    }

    [Test]
    public async Task With_tls_on_redis_cli_is_served_and_plain_text_is_not()
    {
        using var plain = new RespClient(_node.RespAddress!);
        var arguments = Answer.Words($"-h 127.0.0.1 -p {_node.RespAddress!.Port} --tls --cacert {_certificates.AuthorityPath}");

        var outcome = await K2FastProcess.RunToolAsync(
            RealRedis.PathOf("redis-cli"), [.. arguments, "-a", _app.Secret, "INCR", "app/n"], input: []);

        Assert.That(outcome.Output, Is.EqualTo("1\n"), outcome.ToString());
        Assert.That(plain.Ask("PING"), Does.StartWith("-ERR this port speaks only TLS"));
    }

    private RespClient Connect(string? token = null)
    {
        var client = new RespClient(_node.RespAddress!, _certificates.ForClient());
        if (token is not null)
            Assert.That(client.Ask($"AUTH {token}"), Is.EqualTo("OK"));
        return client;
    }

    private void Save(params Token[] tokens)
    {
        File.WriteAllBytes($"{TokenPath}.new", TokenFile.Format(tokens));
        File.Move($"{TokenPath}.new", TokenPath, overwrite: true);
    }
}
