using K2Fast.Client;
using K2Fast.Tests.Support;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Logging;

namespace K2Fast.Tests.Client;

/// <summary>Dependency injection, the health check and the log.</summary>
internal sealed class HostingTests : ClientFixture
{
    [Test]
    public async Task The_container_has_one_client_which_logs_through_it_and_ends_with_it()
    {
        using var log = new RecordedLog();
        var services = new ServiceCollection().AddSingleton<ILoggerFactory>(log).AddK2Fast(Node.Address).BuildServiceProvider();
        var db = services.GetRequiredService<K2Client>();

        await db.PutAsync("k", "v");
        log.WaitFor($"Information: Connected to {Node.Address}");
        Assert.That(services.GetRequiredService<K2Client>(), Is.SameAs(db));
        services.Dispose();

        Assert.ThrowsAsync<ObjectDisposedException>(async () => await db.GetAsync("k"));
        Assert.That(log.Lines, Has.None.StartWith("Warning"));
    }

    [Test]
    public async Task Keyed_clients_reach_their_own_stores()
    {
        using var other = new TestNode();
        await using var services = new ServiceCollection()
            .AddK2Fast(Node.Address).AddK2Fast(other.Address, serviceKey: "other").BuildServiceProvider();

        await services.GetRequiredService<K2Client>().PutAsync("k", "v");

        Assert.That(await TextAsync("k"), Is.EqualTo("v"));
        Assert.That(await services.GetRequiredKeyedService<K2Client>("other").GetAsync("k"), Is.Null);
    }

    [Test]
    public void A_bad_connection_string_fails_at_registration() =>
        Assert.Throws<K2Exception>(() => new ServiceCollection().AddK2Fast("Server=nowhere"));

    [Test]
    public async Task A_client_made_before_its_server_starts_waits_for_it_and_warns_once()
    {
        Node.Stop();
        using var log = new RecordedLog();
        await using var db = K2Client.Create(Node.Address, new() { LoggerFactory = log });

        var written = db.RunAsync(async tx =>
        {
            tx.Put("k", "v");
            await tx.FlushAsync();
        });
        log.WaitFor("Debug: A dial failed", count: 2);
        Node.Restart();
        await written;

        Assert.That(await TextAsync("k"), Is.EqualTo("v"));
        Assert.That(log.Lines, Has.One.StartWith($"Warning: A dial failed: cannot connect to {Node.Address}"));
    }

    [Test]
    public async Task A_lost_reply_is_logged_without_its_data_and_a_log_that_throws_does_no_harm([Values] bool throws)
    {
        using var log = new RecordedLog(throws);
        using var proxy = new LossyProxy(Node.EndPoint);
        await using var db = await K2Client.ConnectAsync(proxy.Address, new K2ClientOptions { LoggerFactory = log });
        proxy.LoseNextCommitReply();

        Assert.That(await db.AddAsync("private", 1), Is.EqualTo(1));

        log.WaitFor("Warning: A connection broke");
        Assert.That(log.Lines, Has.One.EndWith("committed = True").And.None.Contain("private"));
    }

    [Test]
    public async Task The_health_check_names_the_cause_with_the_status_that_was_asked_for()
    {
        Node.Stop();
        var registered = new ServiceCollection().AddLogging().AddK2Fast($"Server={Node.Address};Deadline=0.3");
        registered.AddHealthChecks().AddCheck<K2HealthCheck>("k2fast", HealthStatus.Degraded);
        await using var services = registered.BuildServiceProvider();

        var entry = (await services.GetRequiredService<HealthCheckService>().CheckHealthAsync()).Entries["k2fast"];

        Assert.That(entry.Status, Is.EqualTo(HealthStatus.Degraded));
        Assert.That(entry.Description, Does.Contain(Node.Address));
    }
}
