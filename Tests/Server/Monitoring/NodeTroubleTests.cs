using System.Collections.Concurrent;
using System.Text.Json.Nodes;
using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

/// <summary>Real conditions on a real node, each from its start to its end.</summary>
internal sealed class NodeTroubleTests : MonitoringTest
{
    [Test]
    public async Task Full_memory_is_one_trouble_in_the_status_the_log_and_the_metrics_until_a_transaction_ends()
    {
        var lines = new ConcurrentQueue<string>();
        var engine = new EngineSettings { Lifetime = 60 * Duration.Minute };
        using var node = new TestNode(
            settings => WithHttp(settings) with { MemoryBytes = 16 << 20, Engine = engine }, new LineLog("node", lines));
        using var http = NewHttpClient(node.HttpUrl);

        await WhileMemoryFillsAsync(node.Address, async () =>
        {
            await UntilCountAsync(http, TroubleKind.MemoryFull, 1);
            Assert.That(await http.GetStringAsync("metrics"), Does.Contain("{kind=\"memory_full\",severity=\"critical\"} 1\n"));
            var json = JsonNode.Parse((await K2FastProcess.RunAsync("status", "--json", "--server", node.Address)).Output)!;
            var sentence = (string)json["troubles"]!.AsArray().Single(each => $"{each}".StartsWith("memory is full"))!;
            Assert.That(sentence, Does.Match(@"Since \d{4}-.* UTC\. What to do: .*--memory\.$"));
            Assert.That((await K2FastProcess.RunAsync("status", "--server", node.Address)).Output, Does.Contain(sentence));
            Assert.That(await http.GetStringAsync("ready"), Is.EqualTo("ok\n"));
        });

        await LocalCluster.UntilAsync("its end", () => Task.FromResult(lines.Any(line => line.Contains("mended: memory"))));
        await UntilCountAsync(http, TroubleKind.MemoryFull, 0);
        Assert.That(lines.Count(line => line.Contains("trouble: memory is full")), Is.EqualTo(1));
    }

    [Test]
    public async Task The_connection_limit_is_a_trouble_until_a_client_leaves()
    {
        using var node = new TestNode(
            settings => WithHttp(settings) with { Runtime = settings.Runtime with { Connections = 2 } });
        using var http = NewHttpClient(node.HttpUrl);
        using var first = new RawClient(node.EndPoint);

        using (new RawClient(node.EndPoint))
            await UntilCountAsync(http, TroubleKind.ConnectionLimit, 1);

        await UntilCountAsync(http, TroubleKind.ConnectionLimit, 0);
    }

    [Test]
    public async Task A_broken_token_file_is_a_trouble_until_it_is_mended()
    {
        using var folder = new TestCertificates();
        var (tokens, root, _) = WriteTokens(folder);
        using var node = new TestNode(settings => WithHttp(settings) with { TokenFile = tokens });
        using var http = NewHttpClient(node.HttpUrl);
        http.DefaultRequestHeaders.Authorization = new("Bearer", root);

        File.Move(tokens, $"{tokens}.away");
        await UntilCountAsync(http, TroubleKind.TokenFile, 1);

        File.Move($"{tokens}.away", tokens);
        await UntilCountAsync(http, TroubleKind.TokenFile, 0);
    }

    [Test]
    public async Task A_dead_oracle_is_one_trouble_for_all_cores_until_it_returns()
    {
        using TestOracle first = new(), second = new(), third = new();
        var oracles = $"{first.Address},{second.Address},{third.Address}";
        await using var server = await ServerProcess.StartNewAsync("--oracle", oracles);
        await using var db = await K2Client.ConnectAsync(server.Address);

        first.Stop();
        await LocalCluster.UntilAsync("the trouble", async () => await CountAsync() == 1);

        first.Restart();
        await LocalCluster.UntilAsync("its end", async () => await CountAsync() == 0);

        async Task<int> CountAsync() => (await db.StatusAsync()).TroubleEntries!.Count(entry => entry.Subject == first.Address);
    }

    [Test]
    public async Task Runs_that_cannot_be_written_are_a_trouble_until_the_disk_takes_them()
    {
        var disk = new BreakableDisk { RefusesRuns = true };
        using var node = new TestNode(settings => WithTinyRuns(settings) with { Disk = disk });
        using var http = NewHttpClient(node.HttpUrl);
        await using var db = await K2Client.ConnectAsync(node.Address);

        await db.PutAsync("key", "value");
        await UntilCountAsync(http, TroubleKind.RunsFailing, 1);
        Assert.That((await db.StatusAsync()).TroubleEntries!.Select(each => each.Problem), Has.One.Contain("Input/output error"));

        disk.RefusesRuns = false;
        await UntilCountAsync(http, TroubleKind.RunsFailing, 0);
        Assert.That((await db.StatusAsync()).Shards.Single().Storage!.Runs, Is.EqualTo(1));
    }

    [Test]
    public async Task Runs_that_pile_up_are_a_trouble_until_compaction_catches_up()
    {
        const int RunsPerTier = 2;
        using var node = new TestNode(
            settings => WithTinyRuns(settings) with { GivenLog = settings.GivenLog with { RunsPerTier = RunsPerTier } });
        using var http = NewHttpClient(node.HttpUrl);
        await using var db = await K2Client.ConnectAsync(node.Address);

        // As if other shards' compactions had taken all the memory for that.
        Assert.That(node.Budget.Buffers.TryAdmitCompaction(node.Budget.Overdraft));
        await db.ExecuteAsync(Enumerable.Range(0, 6 * RunsPerTier).Aggregate(new Batch(), (all, key) => all.Put($"{key}", "v")));
        await UntilCountAsync(http, TroubleKind.CompactionBehind, 1);

        node.Budget.Buffers.EndCompaction(node.Budget.Overdraft);
        await UntilCountAsync(http, TroubleKind.CompactionBehind, 0);
    }

    /// <summary>One shard, on which each version becomes a run of its own.</summary>
    private static NodeSettings WithTinyRuns(NodeSettings settings) => WithHttp(settings) with
    {
        Cores = 1,
        Shards = 1,
        Engine = settings.Engine with { WriteBufferBytes = 1 },
        GivenLog = settings.GivenLog with { CheckpointRetryDelay = 50 * Duration.Millisecond },
    };

    private static Task UntilCountAsync(HttpClient http, TroubleKind kind, int count) =>
        LocalCluster.UntilAsync($"{count} of {kind}", async () => (await http.GetStringAsync("metrics")).Split('\n').Any(line =>
            line.StartsWith($"k2fast_troubles{{kind=\"{kind.Name()}\"", StringComparison.Ordinal)
            && line.EndsWith($" {count}", StringComparison.Ordinal)));
}
