using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class LostReplyTests : ClientFixture
{
    private LossyProxy _proxy;
    private K2Client _far;

    [SetUp]
    public async Task ConnectThroughProxyAsync()
    {
        _proxy = new LossyProxy(Node.EndPoint);
        _far = await K2Client.ConnectAsync(_proxy.Address);
    }

    [TearDown]
    public async Task CloseProxyAsync()
    {
        await _far.DisposeAsync();
        _proxy.Dispose();
    }

    [Test]
    public async Task A_transaction_whose_reply_is_lost_is_applied_once([Values] bool restarts)
    {
        _proxy.LoseNextCommitReply(restarts ? () => Node.Restart() : null);

        var timestamp = await _far.RunAsync(AppendTokenAsync);

        await using var asOfCommit = await Db.BeginReadAsync(ReadOptions.AsOf(timestamp));
        Assert.That((await TextAsync("list"), _proxy.Losses), Is.EqualTo(("token,", 1)));
        Assert.That($"{await asOfCommit.GetAsync("list")}", Is.EqualTo("token,"));
    }

    [Test]
    public async Task A_commit_that_never_arrives_is_retried_and_applied_once()
    {
        _proxy.LoseNextCommit();
        await _far.RunAsync(AppendTokenAsync);
        _proxy.LoseNextCommit();
        await _far.AddAsync("count", 1);

        Assert.That((await TextAsync("list"), await TextAsync("count"), _proxy.Losses), Is.EqualTo(("token,", "1", 2)));
    }

    [Test]
    public async Task An_explicit_commit_that_never_arrives_is_unavailable()
    {
        await using var tx = await _far.BeginAsync();
        tx.Put("k", "v");
        _proxy.LoseNextCommit();

        AssertFails(ErrorCode.Unavailable, async () => await tx.CommitAsync());
        Assert.That(await Db.GetAsync("k"), Is.Null);
    }

    [Test]
    public async Task An_add_whose_reply_is_lost_returns_the_sum_that_it_made([Values] bool restarts)
    {
        await Db.PutAsync("count", "10");
        _proxy.LoseNextCommitReply(() =>
        {
            Db.AddAsync("count", 100).AsTask().Wait();
            if (restarts)
                Node.Restart();
        });

        Assert.That(await _far.AddAsync("count", 1), Is.EqualTo(11));
        Assert.That(await TextAsync("count"), Is.EqualTo("111"));
    }

    [Test]
    public async Task An_increment_counts_once_whether_its_request_or_its_reply_is_lost([Values] bool restarts)
    {
        _proxy.LoseNextCommit();
        await _far.IncrementAsync("count", 1);
        _proxy.LoseNextCommitReply(restarts ? () => Node.Restart() : null);
        await _far.IncrementAsync("count", 10);
        _proxy.LoseNextCommitReply(() => Db.IncrementAsync("count", 1000).AsTask().Wait());
        var result = await _far.ExecuteAsync(new Batch().Increment("count", 100).Get("count").Add("count", 1, max: 112));

        Assert.That(($"{result[0]}", $"{result[1]}", _proxy.Losses), Is.EqualTo(("111", "112", 3)));
        Assert.That(await TextAsync("count"), Is.EqualTo("1112"));
    }

    [Test]
    public async Task A_batch_whose_reply_is_lost_reports_the_branch_that_ran()
    {
        var batch = new Batch().IfAbsent("lock").Put("lock", "mine").Else().Add("refusals", 1);
        _proxy.LoseNextCommitReply();
        var first = await _far.ExecuteAsync(batch);
        _proxy.LoseNextCommitReply();
        var second = await _far.ExecuteAsync(batch);

        Assert.That((first.Succeeded, first.Count, second.Succeeded, $"{second[0]}"), Is.EqualTo((true, 0, false, "1")));
        Assert.That((await TextAsync("refusals"), _proxy.Losses), Is.EqualTo(("1", 2)));
    }

    [Test]
    public async Task A_reply_that_never_comes_is_settled_near_the_deadline()
    {
        await using var hasty = await ConnectAsync(_proxy.Address, deadlineMilliseconds: 2000);
        _proxy.LoseNextCommitReply(hangsUp: false);

        Assert.That(await hasty.AddAsync("count", 1), Is.EqualTo(1));
        Assert.That(await TextAsync("count"), Is.EqualTo("1"));
    }

    [Test]
    public async Task Cancelling_after_the_commit_was_sent_reports_what_became_of_it()
    {
        using var cancellation = new CancellationTokenSource();
        _proxy.LoseNextCommitReply(cancellation.Cancel, hangsUp: false);

        await _far.RunAsync(AppendTokenAsync, cancellation.Token);

        Assert.That((await TextAsync("list"), cancellation.IsCancellationRequested), Is.EqualTo(("token,", true)));
    }

    [Test]
    public async Task A_commit_that_cannot_be_settled_in_time_has_an_unknown_outcome()
    {
        await using var hasty = await ConnectAsync(_proxy.Address, deadlineMilliseconds: 1500);
        _proxy.LoseNextCommitReply(Node.Stop);

        Assert.That(AssertFails(ErrorCode.OutcomeUnknown, async () => await hasty.PutAsync("k", "v")).IsTransient, Is.False);
    }

    [Test]
    public async Task Another_store_is_never_asked_to_settle()
    {
        using var other = new TestNode();
        _proxy.LoseNextCommitReply(() => _proxy.Node = other.EndPoint);

        var failure = AssertFails(ErrorCode.OutcomeUnknown, async () => await _far.AddAsync("count", 1));

        Assert.That(failure.Message, Does.Contain("another store"));
        Assert.That(await _far.GetAsync("count"), Is.Null);
    }

    [Test]
    public async Task One_command_needs_one_connection_and_steady_use_one_for_each_core()
    {
        await _far.PutAsync("k", "v");
        Assert.That(_proxy.Connections, Is.EqualTo(1));

        for (var n = 0; n < 200; n++)
            await _far.GetAsync(Numbered("k", n));
        Assert.That(() => _proxy.Connections, Is.EqualTo(2).After(10_000, pollingInterval: 10));
    }

    private static async Task AppendTokenAsync(Transaction tx)
    {
        tx.Put("list", $"{await tx.GetAsync("list")}token,");
        for (var n = 0; n < 8; n++)
            tx.Put(Numbered("on some shard ", n), "v");
    }
}
