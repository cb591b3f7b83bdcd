using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>These run on one thread and a scripted clock, and fail if the client uses any other.</summary>
internal sealed class TimingTests
{
    [Test]
    public void Without_a_server_a_call_redials_briskly_and_is_unavailable_at_its_deadline()
    {
        var server = new ScriptedServer();
        var db = server.Connect();
        server.IsDown = true;

        var failure = Assert.Throws<K2Exception>(() => server.Finish(db.GetAsync("k").AsTask()))!;

        Assert.That(failure.Code, Is.EqualTo(ErrorCode.Unavailable));
        Assert.That(failure.Message, Does.Contain("scripted:1: connection refused"));
        Assert.That(server.Now, Is.InRange(30 * Duration.Second, 31 * Duration.Second));
        var gaps = server.Dials.Zip(server.Dials.Skip(1), (earlier, later) => later - earlier).ToList();
        Assert.That(gaps, Has.Count.InRange(290, 700).And.All.LessThan(110 * Duration.Millisecond));
    }

    [TestCase(ErrorCode.Overloaded)]
    [TestCase(ErrorCode.Expired)]
    public void A_transient_failure_is_retried_under_new_names_until_the_deadline(ErrorCode code)
    {
        var server = new ScriptedServer { Answer = _ => code };

        var failure = Assert.Throws<K2Exception>(() => server.Finish(server.Connect().PutAsync("k", "v").AsTask()))!;

        Assert.That((failure.Code, (failure.InnerException as K2Exception)?.Code), Is.EqualTo((ErrorCode.Unavailable, code)));
        var commits = server.Requests.FindAll(request => request.Header.Kind == RequestKind.Batch);
        Assert.That(
            commits.Select(commit => (commit.Header.Name.Lane, commit.Header.Name.Sequence, commit.Header.Name.NamedAt)),
            Is.EqualTo(commits.Select((commit, n) => (0u, (uint)n + 1, ScriptedServer.Epoch + commit.At))));
    }

    [Test]
    public void An_unknown_outcome_is_settled_and_never_retried()
    {
        var server = new ScriptedServer { Answer = _ => ErrorCode.OutcomeUnknown };

        var failure = Assert.Throws<K2Exception>(() => server.Finish(server.Connect().PutAsync("k", "v").AsTask()))!;

        Assert.That(failure.Code, Is.EqualTo(ErrorCode.OutcomeUnknown));
        Assert.That(server.Requests.Select(request => request.Header.Kind), Is.EqualTo([RequestKind.Batch, RequestKind.Settle]));
    }

    [Test]
    public void An_explicit_transaction_outlives_the_deadline_and_is_kept_alive_by_pings()
    {
        var server = new ScriptedServer();
        var tx = server.Finish(server.Connect().BeginAsync().AsTask());

        server.Pass(50 * Duration.Second);
        tx.Put("k", "v");
        server.Finish(tx.CommitAsync().AsTask());

        var gaps = server.Requests.Zip(server.Requests.Skip(1), (earlier, later) => later.At - earlier.At);
        Assert.That(gaps, Is.All.LessThanOrEqualTo(Limits.PingInterval));
    }

    [Test]
    public void A_silent_connection_is_replaced_and_its_commit_settled_on_the_next()
    {
        var server = new ScriptedServer();
        server.Answer = _ => server.Dials.Count == 1 ? null : ErrorCode.None;

        server.Finish(server.Connect().PutAsync("k", "v").AsTask());

        Assert.That(server.Dials[1], Is.InRange(6 * Duration.Second, 9 * Duration.Second), "within the history");
        Assert.That(
            server.Requests.Select(request => request.Header.Kind).Where(kind => kind != RequestKind.Ping),
            Is.EqualTo([RequestKind.Batch, RequestKind.Settle, RequestKind.Batch]));
    }

    [Test]
    public void A_body_that_only_writes_is_one_request()
    {
        var server = new ScriptedServer();

        server.Finish(server.Connect().RunAsync(tx =>
        {
            tx.Put("a", "1");
            tx.Delete("b");
            return Task.CompletedTask;
        }));

        Assert.That(server.Requests.Single().Header.Options, Is.EqualTo(RequestOptions.Begin | RequestOptions.Commit));
    }

    [Test]
    public void Callers_past_a_connections_limit_wait_for_room()
    {
        var server = new ScriptedServer();
        var db = server.Connect();

        var puts = Enumerable.Range(0, 2 * Limits.TransactionsPerConnection).Select(_ => db.PutAsync("k", "v").AsTask()).ToList();

        Assert.That(server.Requests, Has.Count.LessThanOrEqualTo(Limits.TransactionsPerConnection));
        puts.ForEach(put => server.Finish(put));
        Assert.That(server.Requests, Has.Count.EqualTo(puts.Count));
        Assert.That(server.Requests.Max(request => request.Header.Name.Lane), Is.LessThan(Limits.TransactionsPerConnection));
    }

    [Test]
    public void Cancelling_a_waiting_call_stays_on_the_transports_thread()
    {
        var server = new ScriptedServer { Answer = _ => ErrorCode.Overloaded };
        using var cancellation = new CancellationTokenSource();
        var begin = server.Connect().BeginAsync(cancellation.Token).AsTask();
        server.Pass(Duration.Second);

        cancellation.Cancel();

        Assert.Catch<OperationCanceledException>(() => server.Finish(begin));
        Assert.That(server.Now, Is.LessThan(Duration.Second + (2 * Duration.Millisecond)));
    }
}
