using System.Runtime.InteropServices;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>What waits, feeds and leases send, and when, on a scripted clock. None may leave the test's thread.</summary>
internal sealed class ScriptedWatchTests
{
    private static readonly TimeSpan Lease = TimeSpan.FromSeconds(30);
    private static readonly byte[] Absent = [(byte)OperationKind.Absent, 0, 0, 0, 0, 0];
    private static readonly byte[] Found = [(byte)OperationKind.Found, 0, 0, 0, 0, 0];

    private ScriptedServer _server;
    private K2Client _db;

    [SetUp]
    public void Connect()
    {
        _server = new ScriptedServer { AfterMap = BitConverter.GetBytes(uint.MaxValue) };
        _db = _server.Connect();
    }

    [TearDown]
    public void Disconnect() => _db.Dispose();

    [Test]
    public void A_wait_outlasts_the_deadline_and_an_outage_with_its_first_timestamp_and_cancelling_rolls_it_back()
    {
        using var cancel = new CancellationTokenSource();
        _server.Answer = request => request.Kind == RequestKind.Wait ? null : ErrorCode.None;
        var wait = _db.WaitForChangeAsync(KeyRange.All, cancel.Token);

        _server.Pass(2 * Duration.Minute);
        _server.Set(0, NodeState.Dead);
        _server.Pass(2 * Duration.Minute);
        _server.Set(0, NodeState.Up);
        _server.Pass(2 * Duration.Second);
        cancel.Cancel();
        _server.Pass(Duration.Second);

        var waits = Sent(RequestKind.Wait);
        Assert.That(waits.Select(sent => sent.At), Is.EqualTo([waits[0].At, waits[0].At]));
        Assert.That(Sent(RequestKind.Rollback)[^1].Transaction, Is.EqualTo(waits[1].Transaction));
        Assert.That((Sent(RequestKind.Rollback).Count, wait.IsCanceled), Is.EqualTo((2, true)));
    }

    [Test]
    public void Waits_take_no_room_from_other_calls()
    {
        _server.Answer = request => request.Kind == RequestKind.Wait ? null : ErrorCode.None;
        for (var wait = 0; wait < Limits.TransactionsPerConnection; wait++)
            _ = _db.WaitForChangeAsync(KeyRange.All, new Timestamp(1, 1));

        _server.Finish(_db.PutAsync("k", "v").AsTask());

        Assert.That(Sent(RequestKind.Wait), Has.Count.EqualTo(Limits.TransactionsPerConnection));
    }

    [Test]
    public void A_feed_asks_one_page_ahead_and_leaving_it_rolls_it_back()
    {
        var feed = _db.WatchAsync(KeyRange.All).GetAsyncEnumerator();

        _server.Finish(feed.MoveNextAsync().AsTask());
        _server.Pass(Duration.Minute);
        Assert.That(Sent(RequestKind.Feed).Select(sent => sent.Options), Is.EqualTo([RequestOptions.Begin, default]));

        Assert.That(feed.DisposeAsync().AsTask().IsCompletedSuccessfully);
        Assert.That(Sent(RequestKind.Rollback).Single().Transaction, Is.EqualTo(Sent(RequestKind.Feed)[0].Transaction));
    }

    [Test]
    public void Half_a_transaction_is_dropped_when_the_feed_is_opened_again_at_its_cursor()
    {
        var late = new Timestamp(ScriptedServer.Epoch + Duration.Second, 1);
        var pages = new Queue<byte[]>([Page(late, "b", "gone"), Page(late, "c"), Page(late, "b", "a")]);
        _server.Answer = _ => Sent(RequestKind.Feed).Count == 3 ? ErrorCode.Unavailable : ErrorCode.None;
        _server.Results = kinds => (default, kinds.Length == 0 && pages.TryDequeue(out var page) ? page : []);

        var seen = _server.Finish(() => _db.WatchAsync(KeyRange.All).Take(1500).ToListAsync().AsTask());

        var whole = seen.Single(transaction => transaction.Changes.Count > 0);
        Assert.That((whole.Timestamp, string.Concat(whole.Changes.Select(change => change.Key))), Is.EqualTo((late, "abc")));
        Assert.That(seen.Select(transaction => transaction.Timestamp), Is.Ordered);
        Assert.That(Sent(RequestKind.Feed).Last(sent => sent.Options != 0).At, Is.EqualTo(seen[1].Timestamp));
    }

    [Test]
    public void A_feed_after_zero_does_not_start_from_now()
    {
        _server.Finish(() => _db.WatchAsync(KeyRange.All, default(Timestamp)).FirstAsync().AsTask());

        Assert.That(Sent(RequestKind.Feed)[0].At, Is.EqualTo(new Timestamp(0, 1)));
    }

    [Test]
    public void A_feed_does_not_go_on_in_another_store()
    {
        var feed = _server.Finish(() => Task.FromResult(_db.WatchAsync(KeyRange.All).CountAsync().AsTask()));
        _server.Pass(10 * Duration.Millisecond);
        _server.Set(0, NodeState.Dead);
        _server.Pass(Duration.Second);

        _server.StoreAt = _ => 2;
        _server.Set(0, NodeState.Up);

        var failure = Assert.Throws<K2Exception>(() => _server.Finish(feed))!;
        Assert.That(failure.Code, Is.EqualTo(ErrorCode.Expired));
        Assert.That(failure.Message, Does.Contain("another store").And.Contain("start again with a snapshot"));
    }

    [Test]
    public void A_lease_renews_itself_and_is_given_up_before_it_can_end_on_a_silent_server()
    {
        var held = Acquire();
        long lostAt = 0;
        held.Lost.Register(() => lostAt = _server.Now);
        _server.Results = _ => (default, Found);

        _server.Pass(95 * Duration.Second);
        var renewals = _server.Requests.FindAll(request => request.Header.Kind == RequestKind.Batch);
        Assert.That((held.IsHeld, renewals.Count), Is.EqualTo((true, 9)));
        _server.Set(0, NodeState.Frozen);
        _server.Pass(Duration.Minute);

        Assert.That(held.IsHeld, Is.False);
        Assert.That(lostAt - renewals[^1].At, Is.EqualTo(27 * Duration.Second).Within(2 * Duration.Millisecond));
    }

    [Test]
    public void A_lease_survives_a_short_outage_but_not_the_loss_of_its_key()
    {
        var held = Acquire();
        _server.Results = _ => (default, Found);
        _server.Set(0, NodeState.Dead);
        _server.Pass(20 * Duration.Second);
        _server.Set(0, NodeState.Up);
        _server.Pass(Duration.Minute);
        Assert.That(held.IsHeld, Is.True);

        _server.Results = _ => (default, Absent);
        _server.Pass(11 * Duration.Second);

        Assert.That(held.Lost.IsCancellationRequested);
    }

    private static byte[] Page(Timestamp transaction, params string[] deleted)
    {
        var page = new OperationBuffer();
        page.Append(OperationKind.Transaction, default, MemoryMarshal.AsBytes([transaction]));
        foreach (Bytes key in deleted)
            page.Append(OperationKind.Absent, key.Span, default);
        return page.Span.ToArray();
    }

    private K2Lock Acquire()
    {
        _server.Results = kinds => (default, kinds is [OperationKind.ProvisionalGetForUpdate or OperationKind.Get] ? Absent : []);
        return _server.Finish(() => _db.TryAcquireLockAsync("lock", Lease))!;
    }

    private List<RequestHeader> Sent(RequestKind kind) =>
        [.. _server.Requests.Select(request => request.Header).Where(header => header.Kind == kind)];
}
