using System.Net;
using System.Net.Sockets;
using K2Fast.Client;

namespace K2Fast.Tests.Client;

internal sealed class ConnectingTests : ClientFixture
{
    [Test]
    public async Task A_server_that_is_not_there_is_named_or_passed_over()
    {
        using var unheard = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        unheard.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        var absent = unheard.LocalEndPoint!.ToString()!;

        Assert.That(AssertFails(ErrorCode.Unavailable, () => K2Client.ConnectAsync(absent)).Message, Does.Contain(absent));
        await using var second = await K2Client.ConnectAsync($"{absent}, {Node.Address}");
        Assert.That(await second.GetAsync("k"), Is.Null);
    }

    [TestCase("")]
    [TestCase("127.0.0.1")]
    [TestCase(":7520")]
    [TestCase("127.0.0.1:0")]
    [TestCase("127.0.0.1:65536")]
    [TestCase("::1:7520")]
    [TestCase("a b:7520")]
    public void A_malformed_address_is_invalid(string address) =>
        Assert.That(Assert.Throws<K2Exception>(() => ServerList.Parse(address))!.Message, Does.Contain("HOST:PORT"));

    [TestCase("485454502F312E3120343030", "is not a K2Fast server")]
    [TestCase("020000000102", "is not a K2Fast server")]
    [TestCase("14000000" + "000000000000000000000000000000000000" + "0900", "protocol version 9")]
    [TestCase("15000000" + "000000000600000000000000000000000000" + "6E6F1B", "refused the connection: no\uFFFD")]
    public async Task A_peer_that_does_not_match_is_explained(string answer, string expected)
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        var connecting = K2Client.ConnectAsync(listener.LocalEndpoint.ToString()!);
        using var peer = await listener.AcceptSocketAsync();
        await peer.SendAsync(Convert.FromHexString(answer));

        Assert.That(AssertFails(ErrorCode.Invalid, () => connecting).Message, Does.Contain(expected));
    }

    [Test]
    public async Task Calls_wait_for_a_server_that_comes_back_with_other_cores([Values(1, 3)] int cores)
    {
        for (var n = 0; n < 20; n++)
            await Db.PutAsync(Numbered("k", n), "1");
        await using var open = await Db.BeginAsync();
        open.Put("lost", "v");

        Node.Stop();
        var adds = Task.WhenAll(Enumerable.Range(0, 20).Select(n => Db.AddAsync(Numbered("k", n), 1).AsTask()));
        Node.Restart(settings => settings with { Cores = cores });

        Assert.That(await adds, Is.All.EqualTo(2));
        AssertFails(ErrorCode.Unavailable, async () => await open.CommitAsync());
        Assert.That(await Db.GetAsync("lost"), Is.Null);
    }

    [Test]
    public async Task Restarts_under_load_lose_and_repeat_nothing()
    {
        var restarts = Task.Run(async () =>
        {
            for (var round = 0; round < 4; round++)
            {
                await Db.AddAsync("rounds", 1);
                await Task.Run(() => Node.Restart());
            }
        });
        var callers = Enumerable.Range(0, 16).Select(async caller =>
        {
            var key = Numbered("k", caller);
            for (var count = 1; !restarts.IsCompleted; count++)
            {
                var sum = caller % 2 == 0 ? await Db.AddAsync(key, 1) : await Db.RunAsync(tx => tx.AddAsync(key, 1).AsTask());
                Assert.That(sum, Is.EqualTo(count));
            }
        });

        await Task.WhenAll([restarts, .. callers]);
    }

    [Test]
    public async Task Cancelling_a_blocked_call_commits_nothing()
    {
        await using var blocker = await Db.BeginAsync();
        await blocker.GetForUpdateAsync("k");
        using var cancellation = new CancellationTokenSource();
        Task[] calls =
        [
            Db.GetAsync("k", cancellation.Token).AsTask(),
            Db.AddAsync("k", 1, cancellation.Token).AsTask(),
            Db.RunAsync(async tx => await tx.AddAsync("k", 1), cancellation.Token),
            Db.ScanAsync(KeyRange.All).CountAsync(cancellation.Token).AsTask(),
        ];

        await cancellation.CancelAsync();

        foreach (var call in calls)
            Assert.CatchAsync<OperationCanceledException>(() => call);
        await blocker.RollbackAsync();
        Assert.CatchAsync<OperationCanceledException>(async () => await Db.PutAsync("k", "v", cancellation.Token));
        Assert.That(await Db.GetAsync("k"), Is.Null);
    }

    [Test]
    public async Task A_call_that_is_blocked_until_its_deadline_commits_nothing()
    {
        await using var hasty = await ConnectAsync(Node.Address, deadlineMilliseconds: 1500);
        await using var blocker = await Db.BeginAsync();
        await blocker.GetForUpdateAsync("k");
        Task[] calls =
        [
            hasty.GetAsync("k").AsTask(),
            hasty.AddAsync("k", 1).AsTask(),
            hasty.RunAsync(async tx => await tx.AddAsync("k", 1)),
        ];

        foreach (var call in calls)
            AssertFails(ErrorCode.Unavailable, () => call);
        await blocker.RollbackAsync();
        Assert.That(await Db.GetAsync("k"), Is.Null);
    }

    [Test]
    public async Task Disposing_the_client_ends_its_calls_and_transactions()
    {
        var other = await K2Client.ConnectAsync(Node.Address);
        var open = await other.BeginAsync();
        await open.AddAsync("k", 1);
        var blocked = other.GetAsync("k").AsTask();

        await other.DisposeAsync();

        Assert.ThrowsAsync<ObjectDisposedException>(() => blocked);
        Assert.ThrowsAsync<ObjectDisposedException>(async () => await other.PutAsync("k", "v"));
        AssertFails(ErrorCode.Unavailable, async () => await open.CommitAsync());
        Assert.That(await Db.GetAsync("k"), Is.Null);
    }
}
