using System.Text;
using System.Text.RegularExpressions;
using K2Fast.Cli.Text;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

internal sealed class ShellTests
{
    private ServerProcess _server;
    private ShellProcess _shell;

    [OneTimeSetUp]
    public async Task Start()
    {
        _server = await ServerProcess.StartNewAsync();
        _shell = new ShellProcess(_server.Address);
    }

    [OneTimeTearDown]
    public async Task Stop()
    {
        _shell.Dispose();
        await _server.DisposeAsync();
    }

    [SetUp]
    public async Task EmptyTheStore()
    {
        await _shell.MustAsync("rollback");
        await _shell.MustAsync("del-range \"\" \"\"");
    }

    [Test]
    public async Task Counts_and_keys_are_answered_inside_a_transaction_and_outside()
    {
        var script = """
            put a 1
            count "" ""
            count z a
            scan "" "" --keys-only
            scan x y --keys-only
            begin
            put "\xff" 2
            count "" ""
            scan "" "" --keys-only --reverse
            count "" "" --replica
            rollback
            """u8.ToArray();

        var outcome = await _server.RunAsync(["shell", "--json"], script);

        Assert.That(WithoutTimestamps(outcome.Output), Is.EqualTo("""
            {"ok":true,"ts":"TS"}
            {"ok":true,"count":1,"ts":"TS"}
            {"ok":true,"count":0,"ts":"TS"}
            {"keys":["a"],"ok":true,"ts":"TS"}
            {"keys":[],"ok":true,"ts":"TS"}
            {"ok":true,"ts":"TS"}
            {"ok":true}
            {"ok":true,"count":2}
            {"keys":[{"base64":"/w=="},"a"],"ok":true}
            {"ok":false,"error":"invalid","message":"a transaction has one snapshot, so --as-of and --replica go on its begin"}
            {"ok":true}

            """));
    }

    [Test]
    public async Task Every_line_gets_one_line_of_json()
    {
        byte[] script =
        [
            .. "\ufeffput a 1\r\n\r\n# a comment\nput b "u8, 0xFF, .. "\rx\nget b\nget c\nadd a -7\nfrobnicate\n"u8,
            .. "begin\nscan \"\" \"\" --reverse\nscan x y\ncommit\nput e \"\\x1b\u202e\"\nget e"u8,
        ];

        var outcome = await _server.RunAsync(["shell", "--json"], script);

        Assert.That(WithoutTimestamps(outcome.Output), Is.EqualTo("""
            {"ok":true,"ts":"TS"}
            {"ok":true}
            {"ok":true}
            {"ok":true,"ts":"TS"}
            {"ok":true,"value":{"base64":"/w14"},"ts":"TS"}
            {"ok":true,"value":null,"ts":"TS"}
            {"ok":true,"value":"-6","ts":"TS"}
            {"ok":false,"error":"invalid","message":"unknown command \"frobnicate\"; help lists them"}
            {"ok":true,"ts":"TS"}
            {"rows":[["b",{"base64":"/w14"}],["a","-6"]],"ok":true}
            {"rows":[],"ok":true}
            {"ok":true,"ts":"TS"}
            {"ok":true,"ts":"TS"}
            {"ok":true,"value":"\u001b\u202e","ts":"TS"}

            """));
        Assert.That(outcome.ExitCode, Is.EqualTo(1));
    }

    [Test]
    public async Task Counters_work_inside_and_outside_a_transaction()
    {
        (string Line, string Outcome, string? Value)[] script =
        [
            ("incr n 5", "ok", null),
            ("add n -6 --min 0", "out_of_bounds", null),
            ("begin", "ok", null),
            ("incr n 2", "ok", null),
            ("add n 3 --max 10", "ok", "10"),
            ("commit", "ok", null),
            ("begin", "ok", null),
            ("incr n -1", "ok", null),
            ("add n 2 --max 10", "out_of_bounds", null),
            ("commit", "out_of_bounds", null),
            ("get n", "ok", "10"),
        ];

        foreach (var (line, outcome, value) in script)
        {
            var reply = await _shell.AskAsync(line);
            Assert.That(reply.Outcome, Is.EqualTo(outcome), line);
            if (value is null)
                Assert.That(reply.ToString(), Does.Not.Contain("\"value\""), line);
            else
                Assert.That(reply.Text, Is.EqualTo(value), line);
        }
    }

    [Test]
    public async Task Text_replies_quote_what_is_not_plain([Values("utf-8", "utf-16")] string encoding)
    {
        const string Script =
            "begin\nput \"a b\" \"é 1\"\nput c \"\\x1b[2J\"\ncommit\nget \"a b\"\nget c\nget d\nscan \"\" \"\"\nexit\ndel c\n";

        var outcome = await _server.RunAsync(["shell"], Encoding.GetEncoding(encoding).GetBytes(Script));

        Assert.That(WithoutTimestamps(outcome.Output), Is.EqualTo("""
            begun at TS
            ok
            ok
            committed at TS
            é 1
            "\x1b[2J"
            (absent)
            "a b" "é 1"
            c "\x1b[2J"

            """));
        Assert.That(outcome.ExitCode, Is.Zero);
    }

    [TestCase("begin", "pt b 2")]
    [TestCase("begin", "put \"b 2")]
    [TestCase("begin", "begin")]
    [TestCase("begin", "commit now")]
    [TestCase("begin --read-only", "get a --for-update")]
    [TestCase("begin --reed-only")]
    [TestCase("begin \"")]
    [TestCase("begin --replica", "put a 1")]
    public async Task After_any_failure_nothing_is_written_until_the_transaction_is_ended(params string[] opening)
    {
        foreach (var line in opening)
            await _shell.AskAsync(line);

        foreach (var line in new[] { "put a 1", "", "begin", "commit" })
            Assert.That((await _shell.AskAsync(line)).Outcome, Is.EqualTo("invalid"), line);
        Assert.That((await _shell.MustAsync("scan \"\" \"\"")).Rows, Is.Empty);
    }

    [Test]
    public async Task A_conflict_is_still_a_conflict_at_the_commit()
    {
        await _shell.MustAsync("begin");
        await _server.RunAsync("get", "k");

        Assert.That((await _shell.AskAsync("put k 1")).Outcome, Is.EqualTo("conflict"));
        Assert.That((await _shell.AskAsync("commit")).Outcome, Is.EqualTo("conflict"));
    }

    [Test]
    public async Task A_reply_s_timestamp_can_be_read_as_of()
    {
        var first = await _shell.MustAsync("put k 1");
        await _shell.MustAsync("put k 2");

        Assert.That((await _shell.MustAsync($"begin --as-of {first.Timestamp}")).Timestamp, Is.EqualTo(first.Timestamp));
        Assert.That((await _shell.MustAsync("get k")).Text, Is.EqualTo("1"));
        Assert.That((await _shell.AskAsync("put k 3")).Outcome, Is.EqualTo("invalid"));
    }

    [TestCase(Limits.KeyBytes, Limits.ValueBytes, "ok")]
    [TestCase(Limits.KeyBytes + 1, 1, "too_large")]
    [TestCase(1, Limits.ValueBytes + 1, "too_large")]
    [TestCase(1, LineReader.LongestLine, "too_large")]
    public async Task A_limit_is_met_with_a_short_message_and_the_shell_goes_on(int keyLength, int valueLength, string outcome)
    {
        var reply = await _shell.AskAsync($"put {new string('k', keyLength)} {new string('v', valueLength)}");

        Assert.That(reply.Outcome, Is.EqualTo(outcome));
        Assert.That(reply.ToString(), Has.Length.LessThan(300));
        Assert.That((await _shell.MustAsync("scan \"\" \"\"")).Rows.Count(), Is.EqualTo(reply.Ok ? 1 : 0));
    }

    [Test]
    public async Task A_script_that_ends_inside_a_transaction_fails_and_writes_nothing()
    {
        var outcome = await _server.RunAsync(["shell"], [.. "begin\nput k 1\n"u8]);

        Assert.That((outcome.ExitCode, outcome.Error.Contains("rolled back")), Is.EqualTo((1, true)));
        Assert.That((await _shell.MustAsync("get k")).Value, Is.Null);
    }

    [Test]
    public async Task A_shell_waits_for_its_server_and_outlives_a_clean_stop_that_keeps_the_data()
    {
        await using var server = new ServerProcess();
        using var shell = new ShellProcess(server.Address);
        await shell.MustAsync("");

        var put = shell.MustAsync("put k kept");
        await server.StartAsync();
        await put;
        await shell.MustAsync("begin");
        await shell.MustAsync("put k open");
        Assert.That(await server.StopAsync(), Is.Zero, server.Output);
        await server.StartAsync();

        Assert.That((await shell.AskAsync("commit")).Outcome, Is.EqualTo("unavailable"));
        Assert.That((await shell.MustAsync("get k")).Text, Is.EqualTo("kept"));
    }

    private static string WithoutTimestamps(string output) => Regex.Replace(output, @"\d{19}-\d+", "TS");
}
