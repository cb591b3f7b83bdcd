using System.Text;
using K2Fast.Tests.Support;
using StackExchange.Redis;

namespace K2Fast.Tests.Resp;

/// <summary>Redis's own tools and its usual libraries, on their default options.</summary>
internal sealed class RealClientTests : RespTest
{
    private const string FirstTransaction = "ada has 70, and bob has 30\n";

    private string Port => $"{Node.RespAddress!.Port}";

    [Test]
    public async Task Redis_cli_runs_commands_loads_in_bulk_and_scans()
    {
        var bulk = string.Concat(Enumerable.Range(0, 500).Select(number => $"SET k{number:000} v\r\n"));

        Assert.That(await ToolAsync("redis-cli", [], "MULTI\nINCR n\nEXEC\nGET n\n"), Is.EqualTo("OK\nQUEUED\n1\n1\n"));
        Assert.That(await ToolAsync("redis-cli", ["-3", "--no-raw", "MGET", "n", "m"]), Is.EqualTo("1) \"1\"\n2) (nil)\n"));
        Assert.That(await ToolAsync("redis-cli", ["--pipe"], bulk), Does.EndWith("errors: 0, replies: 500\n"));
        Assert.That(await ToolAsync("redis-cli", ["--scan", "--pattern", "k*99"]), Is.EqualTo("k099\nk199\nk299\nk399\nk499\n"));
    }

    [Test]
    public async Task Redis_benchmark_runs_and_each_of_its_increments_counts_once([Values(1, 16)] int depth)
    {
        var output = await ToolAsync("redis-benchmark", Answer.Words($"-t set,get,incr,mset -n 800 -c 5 -P {depth} -q"));

        Assert.That(output, Does.Not.Contain("WARNING").And.Contain("MSET"));
        Assert.That(Ada.Ask("GET counter:__rand_int__"), Is.EqualTo("800"));
    }

    [Test]
    public async Task StackExchange_Redis_reads_writes_scans_and_commits_on_conditions()
    {
        // Only the timeouts differ from the defaults, for a busy machine's sake.
        await using var redis = await ConnectionMultiplexer.ConnectAsync(
            $"127.0.0.1:{Port},connectTimeout=90000,syncTimeout=90000");
        var db = redis.GetDatabase();

        Assert.That(await db.StringSetAsync("a", "1", TimeSpan.FromHours(1)));
        var sums = await Task.WhenAll(Enumerable.Range(0, 200).Select(_ => db.StringIncrementAsync("n")));
        Assert.That(sums, Is.EqualTo(Enumerable.Range(1, 200)));
        foreach (var holds in (bool[])[true, false])
        {
            var transaction = db.CreateTransaction();
            transaction.AddCondition(Condition.StringEqual("a", "1"));
            _ = transaction.StringAppendAsync("a", "0");
            Assert.That(await transaction.ExecuteAsync(), Is.EqualTo(holds));
        }

        Assert.That((string?)await db.StringGetAsync("a"), Is.EqualTo("10"));
        Assert.That(await db.KeyTimeToLiveAsync("a"), Is.InRange(TimeSpan.FromMinutes(30), TimeSpan.FromHours(1)));
        Assert.That(await db.LockTakeAsync("lock", "me", TimeSpan.FromHours(1)) && await db.LockReleaseAsync("lock", "me"));
        Assert.That(redis.GetServers().Single().Keys(pageSize: 1).Select(key => $"{key}"), Is.EqualTo(["a", "n"]));
    }

    [Test]
    public async Task The_manuals_python_runs_on_debians_client()
    {
        const string Tour = """
            assert db.set("a", 1, ex=3600, nx=True) and db.incrbyfloat("a", 0.5) == 1.5 and db.ttl("a") > 0
            assert db.pipeline().mset({"b": 1, "c": 2}).incr("b").delete("c", "d").execute() == [True, 2, 1]
            assert list(db.scan_iter(match="?", count=1)) == [b"a", b"b"]
            assert db.info()["role"] == "master" and db.command()["mset"]["step_count"] == 2
            """;

        Assert.That(await ExampleAsync("python", ["/usr/bin/python3", "-"], Tour), Is.EqualTo(FirstTransaction));
    }

    [Test]
    public async Task The_manuals_javascript_runs_on_ioredis()
    {
        var tour = $$"""
            const other = new Redis({{Port}}, "127.0.0.1");
            const results = await other.multi().set("a", 1, "EX", 3600).incr("a").lcs("a", "a").exec();
            await other.watch("a");
            await other.append("a", "x");
            const dropped = await other.multi().del("a").exec();
            const keys = (await other.scanStream({ match: "?", count: 1 }).toArray()).flat();
            console.log(JSON.stringify([results, dropped, keys]));
            await other.quit();
            """;

        // It finds ioredis from the folder that it runs in.
        string[] node = ["-C", Path.Join(RealRedis.Artifacts, "ioredis"), "node", "--input-type=module"];
        Assert.That(
            await ExampleAsync("javascript", node, tour),
            Is.EqualTo($"{FirstTransaction}[[[null,\"OK\"],[null,2],[null,\"2\"]],null,[\"a\"]]\n"));
    }

    private static async Task<string> OutputAsync(string program, string[] arguments, string input)
    {
        var outcome = await K2FastProcess.RunToolAsync(program, arguments, Encoding.UTF8.GetBytes(input));
        Assert.That((outcome.ExitCode, outcome.Error), Is.EqualTo((0, "")), outcome.ToString());
        return outcome.Output;
    }

    private Task<string> ToolAsync(string tool, string[] arguments, string input = "") =>
        OutputAsync(RealRedis.PathOf(tool), ["-h", "127.0.0.1", "-p", Port, .. arguments], input);

    /// <summary>Runs the manual's example in that language, and then some more code.</summary>
    private Task<string> ExampleAsync(string language, string[] command, string more) =>
        OutputAsync("env", command, $"{Examples.In("redis.md", language).Single().Replace("6379", Port)}{more}\n");
}
