using K2Fast.Tests.Support;

namespace K2Fast.Tests.Resp;

/// <summary>Input that is large, late, or past a limit.</summary>
internal sealed class LimitTests : RespTest
{
    private const int MiB = 1024 * 1024;

    [TestCase("*100001\r\n", "invalid multibulk length")]
    [TestCase("*1111111111111111111111111", "invalid multibulk length")]
    [TestCase("*2\r\n$3\r\nGET\r\n$8388608\r\n", "invalid bulk length")]
    [TestCase("*1\r\n$1\r\nPING", "a bulk string is longer than its length says")]
    public void A_length_past_its_limit_is_refused_before_its_bytes_come(string input, string fault)
    {
        Ada.Send($"SET before 1\r\n{input}");

        Assert.That(Ada.ReadToEnd(), Is.EqualTo($"+OK\r\n-ERR Protocol error: {fault}\r\n"));
    }

    [Test]
    public void A_line_that_does_not_end_is_refused()
    {
        Ada.Send(new string('x', 64 * 1024));

        Assert.That(Ada.ReadToEnd(), Is.EqualTo("-ERR Protocol error: too big inline request\r\n"));
    }

    [Test]
    public void The_body_of_an_http_request_is_never_run()
    {
        Ada.Send("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET forged 1\r\n");

        Assert.That(Ada.ReadToEnd(), Does.StartWith("-ERR this looks like HTTP"));
        Assert.That(Bob.Ask("GET forged"), Is.EqualTo("nil"));
    }

    [Test]
    public void A_key_or_a_value_that_is_too_large_fails_alone()
    {
        var replies = Ada.Ask(
            $"SET a {new string('v', MiB)}", $"SET b {new string('v', MiB + 1)}", $"GET {new string('k', 8193)}", "APPEND a x",
            "STRLEN a", "EXPIRE a 9999999999", "EXPIRETIME a");

        Assert.That(replies, Does.Match($@"^OK( \| -TOO_LARGE [^|]+){{3}} \| :{MiB} \| :1 \| :9223372037$"));
    }

    [Test]
    public void Commands_may_have_more_keys_and_bytes_than_one_request_of_the_engine()
    {
        var keys = string.Join(' ', Enumerable.Range(0, 12_000));
        var large = string.Join(' ', Enumerable.Range(0, 9).Select(number => $"large{number}"));
        foreach (var key in large.Split(' '))
            Ada.Ask($"SETRANGE {key} {MiB - 1} x");

        Assert.That(Ada.Ask($"MSET {keys} {keys}", $"EXISTS {keys}", $"DEL {keys}"), Is.EqualTo("OK | :6000 | :6000"));
        Assert.That(Ada.Call($"MGET {large}").Items!.Select(value => value.Text!.Length), Is.All.EqualTo(MiB));
        Assert.That(Ada.Call("K2.RANGE '' '' REV").Items, Has.Length.EqualTo(18));
    }

    [Test]
    public void A_reply_that_would_not_fit_in_memory_is_refused_and_nothing_is_written()
    {
        using var node = new TestNode(settings => WithResp(settings) with { MemoryBytes = 32 * MiB });
        using var client = new RespClient(node.RespAddress!);
        client.Ask($"SETRANGE a {MiB - 1} x");

        var replies = client.Ask("MULTI", "SET b 1", $"MGET{string.Concat(Enumerable.Repeat(" a", 5000))}", "EXEC", "GET b");

        Assert.That(replies, Does.Match(@"^OK \| QUEUED \| QUEUED \| -OVERLOADED [^|]+\| nil$"));
    }

    [Test]
    public void A_long_pipeline_is_answered_in_order_even_after_its_sender_has_hung_up()
    {
        const int Count = 40_000;

        Ada.Send(Answer.Encode(Enumerable.Repeat<string[]>(["INCR", "counter"], Count)));
        Ada.EndOutput();

        Assert.That(Ada.ReadToEnd(), Is.EqualTo(string.Concat(Enumerable.Range(1, Count).Select(sum => $":{sum}\r\n"))));
    }

    [Test]
    public void Both_ports_share_the_limit_on_connections()
    {
        using var node = new TestNode(given => WithResp(given) with { Runtime = given.Runtime with { Connections = 1 } });
        using var first = new Server.RawClient(node.EndPoint);
        using var second = new RespClient(node.RespAddress!);

        Assert.That(second.Ask("PING"), Is.EqualTo("-ERR max number of clients reached"));
    }
}
