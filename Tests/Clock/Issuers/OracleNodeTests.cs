using System.Net;
using K2Fast.Client;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Tests.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Clock.Issuers;

/// <summary>Nodes behind real oracle processes.</summary>
internal sealed class OracleNodeTests
{
    [Test]
    public async Task A_node_fails_over_is_unavailable_with_no_oracle_left_and_comes_back([Values] IssuerKind kind)
    {
        await using OracleProcess a = new(), b = new(), c = new();
        OracleProcess[] oracles = [a, b, c];
        await Task.WhenAll(oracles.Select(oracle => oracle.StartAsync()));

        // At this width, sliding runs out 2.5 s after its last reply.
        var width = (kind == IssuerKind.Sliding ? 1200 : 100_000) * Duration.Microsecond;
        using var node = new TestNode(settings => settings with
        {
            Cores = 1,
            Oracles = [.. oracles.Select(oracle => IPEndPoint.Parse(oracle.Address))],
            Issuer = new IssuerSettings { Kind = kind, BatchTtl = Duration.Millisecond },
            Engine = settings.Engine with { MaxClockWidth = width },
        });
        await using var db = await K2Client.ConnectAsync(node.Address);
        var stamps = new List<Timestamp> { await CommitAsync(db) };

        var frozen = await InUseAsync();
        await frozen.SignalAsync("STOP");
        var killed = frozen;
        await UntilAsync(async () => (killed = await CommitAndFindAsync()) != frozen);
        await killed.KillAsync();
        await UntilAsync(async () => await CommitAndFindAsync() is var used && used != killed && used != frozen);

        await oracles.Single(oracle => oracle != frozen && oracle != killed).KillAsync();
        using var raw = new RawClient(node.EndPoint);
        var read = raw.Request(RequestKind.Batch, RequestOptions.ReadOnly, RawClient.Encode(OperationKind.Get, "k"));
        await UntilAsync(async () => (await db.StatusAsync()).Clock!.Oracle is null);
        await UntilAsync(() => Task.FromResult(raw.Ask(read).Error == ErrorCode.Unavailable));

        await killed.StartAsync();
        stamps.Add(await CommitAsync(db));
        Assert.That(stamps, Is.Ordered.And.Unique);
        Assert.That((await db.StatusAsync()).Clock!.Alarms, Is.Zero);

        async Task<OracleProcess> CommitAndFindAsync()
        {
            stamps.Add(await CommitAsync(db));
            return await InUseAsync();
        }

        async Task<OracleProcess> InUseAsync()
        {
            string? address = null;
            await UntilAsync(async () => (address = (await db.StatusAsync()).Clock!.Oracle) is not null);
            return oracles.Single(oracle => oracle.Address == address);
        }
    }

    [Test]
    public async Task An_oracle_that_restarts_an_hour_off_raises_an_alarm_and_is_not_used()
    {
        CountingSource honest = new(), liar = new();
        using TestOracle a = new(standIn: liar), b = new(standIn: honest), c = new(standIn: honest);
        await using var server = await ServerProcess.StartNewAsync("--oracle", $"{a.Address},{b.Address},{c.Address}");
        await using var db = await K2Client.ConnectAsync(server.Address);
        var stamps = new List<Timestamp> { await CommitAsync(db) };

        a.Stop();
        liar.Error = OracleWorld.Hour;
        a.Restart();
        await UntilAsync(async () =>
        {
            stamps.Add(await CommitAsync(db));
            return server.Output.Contains($"clock alarm: oracle {a.Address} is", StringComparison.Ordinal);
        });
        stamps.Add(await CommitAsync(db));

        honest.Read(out var now);
        Assert.That(stamps, Is.Ordered.And.Unique);
        Assert.That(stamps[^1].Nanoseconds, Is.LessThan(now.Latest));
        Assert.That((await db.StatusAsync()).Clock!.Alarms, Is.Positive);
    }

    [Test]
    public async Task A_node_says_that_it_waits_for_its_oracle_and_sigterm_ends_the_wait()
    {
        await using var server = new ServerProcess("--oracle", ServerProcess.FreeAddress());
        var starting = server.StartAsync();

        await UntilOutputAsync(server, "waiting for the clock: the oracle has not given the time");

        Assert.That(await server.StopAsync(), Is.Zero);
        await Assert.ThatAsync(() => starting, Throws.InvalidOperationException);
        Assert.That(server.Output, Does.Contain("is unreachable (connection refused)").And.Not.Contain("listening on"));
    }

    [Test]
    public async Task A_node_that_is_taken_for_an_oracle_is_named_as_such()
    {
        using var other = new TestNode();
        await using var server = new ServerProcess("--oracle", other.Address);
        var starting = server.StartAsync();

        await UntilOutputAsync(server, "this is a K2Fast server");

        Assert.That(await server.StopAsync(), Is.Zero);
        await Assert.ThatAsync(() => starting, Throws.InvalidOperationException);
    }

    [Test]
    public async Task A_batch_whose_ttl_is_too_short_says_so()
    {
        await using var oracle = await OracleProcess.StartNewAsync();
        await using var server = new ServerProcess("--oracle", oracle.Address, "--issuer", "batch", "--batch-ttl", "1us");
        var starting = server.StartAsync();

        await UntilOutputAsync(server, "exceeds the batch's TTL of 1us: raise --batch-ttl");

        Assert.That(await server.StopAsync(), Is.Zero);
        await Assert.ThatAsync(() => starting, Throws.InvalidOperationException);
    }

    [Test]
    public async Task A_node_waits_until_true_time_has_passed_data_that_it_wrote_alone()
    {
        await using var oracle = await OracleProcess.StartNewAsync();
        await using var server = await ServerProcess.StartNewAsync();

        // Each crash leaves a horizon a second ahead, and a node alone starts its time there.
        Timestamp last = default;
        for (var crash = 0; crash < 3; crash++)
        {
            await using (var alone = await K2Client.ConnectAsync(server.Address))
                last = await CommitAsync(alone);
            await server.KillAsync();
            server.Flags = crash < 2 ? [] : ["--oracle", oracle.Address];
            await server.StartAsync();
        }

        await using var db = await K2Client.ConnectAsync(server.Address);
        await using var snapshot = await db.BeginReadAsync();
        Assert.That(await snapshot.GetAsync("k"), Is.Not.Null);
        Assert.That(await CommitAsync(db), Is.GreaterThan(last));
        Assert.That((await db.StatusAsync()).Cores.Sum(core => core.Conflicts), Is.Zero);
    }

    [Test]
    public async Task Status_shows_the_issuer_the_width_the_wait_and_the_oracles_of_a_settings_file()
    {
        await using var oracle = await OracleProcess.StartNewAsync();
        await using var server = new ServerProcess();
        await File.WriteAllTextAsync(server.PathOf("node.toml"), $"oracle = [\"{oracle.Address}\"]\nissuer = \"strawman\"\n");
        server.Flags = ["--config", server.PathOf("node.toml")];
        await server.StartAsync();
        await using var db = await K2Client.ConnectAsync(server.Address);

        var status = await db.StatusAsync();
        var table = (await server.RunAsync("status")).Output;

        Assert.That(status.ClockWidthUs, Is.AtLeast(200));
        Assert.That(status.Clock!.CommitWaitUs, Is.AtLeast(200));
        Assert.That(table, Does.Contain("strawman").And.Contain("Commit wait").And.Contain(oracle.Address));
    }

    [TestCase("--oracle", "127.0.0.1", 2, "expected HOST:PORT")]
    [TestCase("--oracle", "127.0.0.1:9,127.0.0.1:9", 2, "named twice")]
    [TestCase("--issuer", "2", 2, "expected sliding, batch or strawman")]
    [TestCase("--issuer", "batch", 1, "no oracle to feed it")]
    [TestCase("--batch-ttl", "1s", 2, "from 1us to 20ms")]
    public async Task A_bad_clock_setting_is_named_in_one_line(string flag, string value, int exitCode, string cause)
    {
        var outcome = await K2FastProcess.RunAsync("serve", "--data", "/dev/null/data", flag, value);

        Assert.That(outcome.ExitCode, Is.EqualTo(exitCode));
        Assert.That(outcome.Error.TrimEnd(), Does.Contain(cause).And.Not.Contain("\n"));
    }

    private static async Task<Timestamp> CommitAsync(K2Client db) => await db.PutAsync("k", "v");

    private static Task UntilOutputAsync(ServerProcess server, string text) =>
        UntilAsync(() => Task.FromResult(server.Output.Contains(text, StringComparison.Ordinal)));

    private static async Task UntilAsync(Func<Task<bool>> holds)
    {
        using var timeout = new CancellationTokenSource(K2FastProcess.Timeout);
        while (!await holds())
            await Task.Delay(20, timeout.Token);
    }

    private sealed class CountingSource : ITimeSource
    {
        private const long Epoch = 1_800_000_000 * Duration.Second;

        private readonly RawMonotonicTime _count = new();

        public long Error { get; set; }

        public string Details => "the raw count";

        public ClockFault Read(out TimeInterval now)
        {
            var time = Epoch + _count.Nanoseconds + Error;
            now = new TimeInterval(time - Duration.Microsecond, time + Duration.Microsecond);
            return ClockFault.None;
        }
    }
}
