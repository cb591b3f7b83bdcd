using System.Diagnostics;
using K2Fast.Cli.Migration;
using K2Fast.Protocol;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli.Migration;

internal sealed class RedisImportTests : ImportFixture
{
    /// <summary>Enough for several pages.</summary>
    private const int Many = 2_500;

    private readonly int _tlsPort = RedisProcess.FreePort();
    private TestCertificates _certificates;
    private RedisProcess _redis;

    [OneTimeSetUp]
    public async Task StartRedis()
    {
        _certificates = new TestCertificates();
        _redis = await RedisProcess.StartNewAsync(
            "--tls-port", $"{_tlsPort}", "--tls-ca-cert-file", _certificates.AuthorityPath,
            "--tls-cert-file", _certificates.PathOf("node.pem"), "--tls-key-file", _certificates.PathOf("node.key"));
        await _redis.RunAsync("ACL", "SETUSER", "ada", "on", $">{Password}", "~app/*", "+@read", "+@connection", "+info");
        await _redis.RunAsync("ACL", "SETUSER", "bo", "on", $">{Password}", "~*", "+@read");
    }

    [SetUp]
    public async Task EmptyRedis() => await _redis.RunAsync("FLUSHALL");

    [OneTimeTearDown]
    public async Task StopRedis()
    {
        await _redis.DisposeAsync();
        _certificates.Dispose();
    }

    [Test]
    public async Task Strings_are_copied_with_their_time_to_live_and_the_rest_is_counted()
    {
        var (longestKey, largestValue) = (new string('k', Limits.KeyBytes), new byte[Limits.ValueBytes]);
        byte[] binary = [0xff, 0, 13, 10];
        new Random(1).NextBytes(largestValue);
        await _redis.FillAsync(Many);
        await _redis.RunAsync("MSET", binary, binary, "blank", "", longestKey, largestValue);
        await _redis.RunAsync("SET", "hour", "1", "EX", 3_600);
        await _redis.RunAsync("SET", "aeon", "1", "PX", long.MaxValue / 2);
        await _redis.RunAsync("MSET", "", "1", longestKey + "k", "1", "big", new byte[Limits.ValueBytes + 1]);
        await _redis.RunAsync("HSET", "hash", "field", "1");
        await _redis.RunAsync("RPUSH", "list1", "1");
        await _redis.RunAsync("RPUSH", "list2", "1");
        await _redis.RunInAsync(3, "MSET", "other", "1", "another", "2");
        await Db.PutAsync("k7", "old", TimeSpan.FromHours(1));
        await Db.PutAsync("hash", "kept");
        var changes = await ChangesAsync();

        Assert.That(await ImportAsync(0, [_redis.Url, "--json"]), Is.EqualTo(
            """{"ok":true,"keys":2505,"skipped":{"type_list":2,"empty_key":1,"key_too_large":1,"type_hash":1"""
            + ""","value_too_large":1},"other_databases":{"3":2}}""" + "\n"));

        var numbered = Enumerable.Range(0, Many).Select(number => $"k{number}={number}");
        Assert.That(numbered.Concat(["blank=", "hash=kept"]).Except(await RowsAsync()), Is.Empty);
        Assert.That((await Db.GetAsync(binary))?.ToArray(), Is.EqualTo(binary));
        Assert.That((await Db.GetAsync(longestKey))!.Value.Span.SequenceEqual(largestValue));
        Assert.That(await TimeToLiveAsync("k7"), Is.Null);
        Assert.That(await TimeToLiveAsync("hour"), AboutAnHour);
        Assert.That(await TimeToLiveAsync("aeon"), Is.GreaterThan(TimeSpan.FromDays(36_000)));
        Assert.That(await ChangesAsync(), Is.EqualTo(changes));

        async Task<string> ChangesAsync() => $"{await _redis.RunAsync("INFO", "persistence")}".Split('\n')
            .Single(line => line.StartsWith("rdb_changes_since_last_save", StringComparison.Ordinal));
    }

    [Test]
    public async Task A_user_who_may_only_read_a_prefix_imports_it_from_any_database_over_tls()
    {
        await _redis.RunAsync("SET", "app/a", "of database 0");
        await _redis.RunInAsync(2, "MSET", "app/a", "1", "private", "2");
        await _redis.RunInAsync(2, "SADD", "app/set", "1");
        string[] source =
        [
            $"rediss://ada@localhost:{_tlsPort}/2", "--source-ca", _certificates.AuthorityPath,
            "--source-cert", _certificates.PathOf("node.pem"), "--source-key", _certificates.PathOf("node.key"),
        ];

        Assert.That(await ImportAsync(0, [.. source, "--prefix", "app/"], ("REDISCLI_AUTH", Password)), Is.EqualTo("""
            imported 1 key from "app/" up to "app0"
            skipped 1 key of type set: "app/set"
            database 0 has 1 key; end the URL in /0 to import it

            """));
        Assert.That(await RowsAsync(), Is.EqualTo(["app/a=1"]));
    }

    [TestCase("redis://ada:wrong-sesame@{redis}", "denied: .* refuses the login")]
    [TestCase("redis://ada:" + Password + "@{redis}", "denied: .* --prefix")]
    [TestCase("redis://bo:" + Password + "@{redis}", "denied: .* the user needs")]
    [TestCase("redis://{redis}/99", "invalid: .* no database 99")]
    [TestCase("redis://{tls}", "unavailable: .* rediss://")]
    [TestCase("redis://{k2fast}", "unavailable: .* cannot be read")]
    [TestCase("redis://{nothing}", "unavailable: .* refused")]
    public async Task A_source_that_cannot_be_read_is_explained(string url, string pattern)
    {
        await _redis.RunAsync("SET", "private", "1");
        url = url.Replace("{redis}", _redis.Address).Replace("{tls}", $"localhost:{_tlsPort}")
            .Replace("{k2fast}", Node.Address).Replace("{nothing}", ServerProcess.FreeAddress());

        Assert.That(FailureOfReading(url, () => Task.CompletedTask), Does.Match(pattern).And.Not.Contain("sesame"));
    }

    [Test]
    public async Task A_file_is_read_even_if_its_path_is_a_url_too()
    {
        var folder = Directory.CreateDirectory(_certificates.PathOf("redis:"));
        await File.WriteAllTextAsync(Path.Join(folder.FullName, "rows.csv"), "key,value\na,1\nb,2\n");
        string[] command = [K2FastProcess.Executable, "import", "redis://rows.csv", "--prefix", "b", "--server", Node.Address];

        var outcome = await K2FastProcess.RunToolAsync("env", ["--chdir", _certificates.Folder, .. command], input: []);

        Assert.That(await RowsAsync(), Is.EqualTo(["b=2"]), $"{outcome}");
    }

    [Test]
    public async Task A_url_in_the_wrong_place_is_not_repeated_with_its_password() => Assert.That(
        await ImportAsync(2, ["rows.csv", $"redis://:{Password}@{_redis.Address}"]), Does.Contain($"...@{_redis.Address}"));

    [Test]
    public async Task Keys_that_go_or_change_type_after_they_are_listed_are_counted_as_gone()
    {
        // They are listed in one page, and are too large to be fetched together.
        string[] names = [.. Enumerable.Range(0, 12).Select(number => $"k{number}")];
        await Task.WhenAll(names.Select(name => _redis.RunAsync("SET", name, new byte[Limits.ValueBytes])));

        var keys = await ReadAsync(_redis.Url, async () =>
        {
            await _redis.RunAsync("FLUSHALL");
            await Task.WhenAll(names[..6].Select(name => _redis.RunAsync("RPUSH", name, "1")));
        });

        Assert.That(keys.Select(key => key.Skipped), Is.EqualTo(names.Select((_, at) => at < 8 ? null : SkipCause.Gone)));
    }

    [Test]
    public async Task A_source_that_dies_or_restarts_fails_the_import()
    {
        await using var redis = await RedisProcess.StartNewAsync();
        await redis.FillAsync(Many);
        await redis.RunAsync("SAVE");

        Assert.That(
            FailureOfReading(redis.Url, async () =>
            {
                await redis.KillAsync();
                await redis.StartAsync();
            }),
            Does.Match("unavailable: .* has (restarted|stopped answering)"));
        Assert.That(FailureOfReading(redis.Url, redis.KillAsync), Does.Match("unavailable: .* has stopped answering"));
    }

    [Test]
    public async Task A_cluster_is_imported_whole_or_not_at_all()
    {
        int[] buses = [RedisProcess.FreePort(), RedisProcess.FreePort(), RedisProcess.FreePort()];
        await using var first = await StartMemberAsync(buses[0]);
        await using var second = await StartMemberAsync(buses[1]);
        await using var replica = await StartMemberAsync(buses[2]);
        var firstId = $"{await first.RunAsync("CLUSTER", "MYID")}";
        await first.RunAsync("CLUSTER", "ADDSLOTSRANGE", 0, 8_191);
        await second.RunAsync("CLUSTER", "ADDSLOTSRANGE", 8_192, 16_383);
        Assert.That(FailureOfReading(first.Url, () => Task.CompletedTask), Does.Contain("8,192 slots have no master"));

        await second.RunAsync("CLUSTER", "MEET", "127.0.0.1", first.Port, buses[0]);
        await replica.RunAsync("CLUSTER", "MEET", "127.0.0.1", first.Port, buses[0]);
        await replica.RunAsync("CLUSTER", "MEET", "127.0.0.1", second.Port, buses[1]);
        await Task.WhenAll(ServesAsync(first), ServesAsync(second), ServesAsync(replica));
        await replica.RunAsync("CLUSTER", "REPLICATE", firstId);

        // These are in slots 3,300 and 15,495.
        await first.RunAsync("SET", "b", "1");
        await second.RunAsync("SET", "a", "2");
        Assert.That(await ImportAsync(0, [replica.Url]), Is.EqualTo("imported 2 keys\n"));
        Assert.That(await RowsAsync(), Is.EqualTo(["a=2", "b=1"]));

        Assert.That(
            FailureOfReading(first.Url, () => second.RunAsync("CLUSTER", "SETSLOT", 9_000, "MIGRATING", firstId)),
            Does.Contain("moving slots"));

        static Task<RedisProcess> StartMemberAsync(int bus) =>
            RedisProcess.StartNewAsync("--cluster-enabled", "yes", "--cluster-port", $"{bus}");

        static async Task ServesAsync(RedisProcess member)
        {
            var waited = Stopwatch.StartNew();
            while (!$"{await member.RunAsync("CLUSTER", "INFO")}".Contains("cluster_state:ok", StringComparison.Ordinal))
            {
                Assert.That(waited.Elapsed, Is.LessThan(K2FastProcess.Timeout));
                await Task.Delay(20);
            }
        }
    }
}
