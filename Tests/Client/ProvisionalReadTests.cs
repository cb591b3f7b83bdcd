using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

/// <summary>A server whose every provisional get finds 5, in a commit that is not durable yet.</summary>
internal sealed class ProvisionalReadTests
{
    private readonly Queue<ErrorCode?> _confirmations = new();
    private ScriptedServer _server;
    private K2Client _db;
    private int _attempts;

    public enum Ending
    {
        Returns,
        Throws,
        PassesItsBound,
        WritesAnEmptyKey,
        RollsBack,
        ThrowsWithAReadUnderWay,
    }

    private IEnumerable<RequestKind> Requests => _server.Requests.Select(request => request.Header.Kind);

    [SetUp]
    public void Connect()
    {
        _confirmations.Clear();
        _attempts = 0;
        var operationsSeen = 0;
        _server = new ScriptedServer { AfterMap = Convert.FromHexString("07000000"), Results = ResultsOf };
        _server.Answer = request =>
        {
            var confirms = request.Kind == RequestKind.Step && operationsSeen == _server.Operations.Count;
            operationsSeen = _server.Operations.Count;
            return confirms && _confirmations.TryDequeue(out var answer) ? answer : ErrorCode.None;
        };
        _db = _server.Connect();
    }

    [TearDown]
    public void Close() => _db.Dispose();

    [Test]
    public void However_an_attempt_ends_its_reads_are_confirmed_before_its_rollback([Values] Ending ending)
    {
        _confirmations.Enqueue(ErrorCode.None);

        Assert.That(Outcome(ending), Is.EqualTo(Expected(ending)));
        Assert.That((_attempts, _confirmations.Count, Requests.Last()), Is.EqualTo((1, 0, RequestKind.Rollback)));
        Assert.That(Requests.Count(kind => kind == RequestKind.Rollback), Is.EqualTo(1));
    }

    [Test]
    public void An_attempt_whose_reads_were_lost_runs_again([Values] Ending ending)
    {
        _confirmations.Enqueue(ErrorCode.Unavailable);

        Assert.That(Outcome(ending), Is.EqualTo(Expected(ending)));
        Assert.That(_attempts, Is.EqualTo(2));
    }

    [Test]
    public void Nothing_leaves_an_attempt_whose_reads_are_never_confirmed([Values] Ending ending)
    {
        _confirmations.Enqueue(null);

        Assert.That(Outcome(ending), Is.EqualTo("Unavailable"));
    }

    [Test]
    public void A_commit_needs_no_other_confirmation()
    {
        Assert.That(_server.Finish(() => _db.RunAsync(tx => tx.AddAsync("k", 1).AsTask())), Is.EqualTo(6));

        Assert.That(_server.Operations, Is.EqualTo([OperationKind.ProvisionalGetForUpdate, OperationKind.Put]));
        Assert.That(Requests, Is.EqualTo([RequestKind.Step, RequestKind.Step]));
    }

    [Test]
    public void Nor_does_the_servers_own_refusal()
    {
        _server.Answer = request => request.Options.HasFlag(RequestOptions.Commit) ? ErrorCode.Full : ErrorCode.None;

        var failure = Assert.Throws<K2Exception>(() => _server.Finish(() => _db.RunAsync(tx => tx.AddAsync("k", 1).AsTask())))!;

        Assert.That((failure.Code, Requests.Count()), Is.EqualTo((ErrorCode.Full, 2)));
    }

    [Test]
    public void A_commit_of_unknown_outcome_is_neither_run_again_nor_hidden_by_the_bodys_exception([Values] bool awaitsIt)
    {
        _server.Answer = request => request.Name == default ? ErrorCode.None : ErrorCode.OutcomeUnknown;

        var failure = Assert.Throws<K2Exception>(() => _server.Finish(() => _db.RunAsync(async tx =>
        {
            _attempts++;
            var sum = await tx.AddAsync("k", 1);
            var commit = tx.CommitAsync().AsTask();
            if (awaitsIt)
                await Task.WhenAny(commit);
            throw new InvalidDataException($"{sum}");
        })))!;

        Assert.That((failure.Code, _attempts), Is.EqualTo((ErrorCode.OutcomeUnknown, 1)));
    }

    [Test]
    public void A_provisional_result_that_arrives_after_the_rollback_is_not_shown()
    {
        Assert.Throws<InvalidOperationException>(() => _server.Finish(() => _db.RunAsync(async tx =>
        {
            var read = tx.GetForUpdateAsync("k");
            await tx.RollbackAsync();
            throw new InvalidDataException($"{await read}");
        })));
    }

    [Test]
    public void A_call_that_the_body_cancels_is_not_run_again()
    {
        Assert.Catch<OperationCanceledException>(() => _server.Finish(() => _db.RunAsync(async tx =>
        {
            _attempts++;
            await tx.GetForUpdateAsync("k");
            using var impatience = new CancellationTokenSource();
            var read = tx.GetAsync("other", impatience.Token);
            impatience.Cancel();
            await read;
        })));

        Assert.That(_attempts, Is.EqualTo(1));
    }

    [Test]
    public void A_transaction_that_its_caller_commits_reads_only_what_is_durable()
    {
        _server.Finish(async () => await (await _db.BeginAsync()).GetForUpdateAsync("k"));

        Assert.That(_server.Operations, Is.EqualTo([OperationKind.GetForUpdate]));
    }

    [Test]
    public void An_older_server_gets_the_released_requests()
    {
        var old = new ScriptedServer { Results = ResultsOf };
        using var db = old.Connect();

        old.Finish(() => db.RunAsync(tx => tx.AddAsync("k", 1, min: 0).AsTask()));

        Assert.That(old.Operations, Is.EqualTo([OperationKind.GetForUpdate, OperationKind.Put]));
    }

    private static (ReplyOptions, byte[]) ResultsOf(OperationKind[] kinds) => kinds switch
    {
        [.., OperationKind.ProvisionalGetForUpdate] => (ReplyOptions.Provisional, Convert.FromHexString("400100000000" + "35")),
        [.., OperationKind.Get or OperationKind.GetForUpdate] => (ReplyOptions.None, Convert.FromHexString("410000000000")),
        _ => (ReplyOptions.None, []),
    };

    private static string Expected(Ending ending) => ending switch
    {
        Ending.Returns => "5",
        Ending.PassesItsBound => "OutOfBounds",
        Ending.WritesAnEmptyKey => "Invalid",
        Ending.RollsBack => "the transaction has been rolled back",
        _ => "saw 5",
    };

    private string Outcome(Ending ending)
    {
        try
        {
            return _server.Finish(() => _db.RunAsync(tx => AttemptAsync(tx, ending)));
        }
        catch (Exception failure) when (failure is K2Exception or InvalidOperationException)
        {
            return failure is K2Exception known ? $"{known.Code}" : failure.Message;
        }
    }

    private async Task<string> AttemptAsync(Transaction tx, Ending ending)
    {
        _attempts++;
        var value = $"{await tx.GetForUpdateAsync("k")}";
        switch (ending)
        {
            case Ending.PassesItsBound:
                await tx.AddAsync("k", -6, min: 0);
                break;
            case Ending.WritesAnEmptyKey:
                tx.Put("", value);
                break;
            case Ending.RollsBack:
                await tx.RollbackAsync();
                break;
            case Ending.ThrowsWithAReadUnderWay:
                _ = tx.GetAsync("other").AsTask();
                throw new InvalidOperationException($"saw {value}");
            case Ending.Throws:
                tx.Put("k", "never sent");
                throw new InvalidOperationException($"saw {value}");
        }

        return value;
    }
}
