using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>A commit shows before its flush ends, but nothing final that rests on it leaves the server until then.</summary>
internal sealed class ProvisionalReadTests : EngineTest
{
    [SetUp]
    public void CommitWithoutAFlush()
    {
        Cluster.Write(Op.Put(A, "durable"));
        Cluster.Disks[0].IsStalled = true;
        Cluster.Connect().Batch(Op.Put(A, "provisional"));
    }

    [Test]
    public void Ordinary_reads_and_failures_wait_for_the_flush()
    {
        Reply[] replies =
        [
            Cluster.Connect(core: 0).Batch(Op.Get(A)),
            Cluster.Connect().Begin(Op.Scan("a", "b")).Began,
            Cluster.Connect().Batch(Op.IfEqual(A, "durable"), Op.Put(A, "next")),
            Cluster.Connect().Batch(Op.Add(A, 1)),
            Cluster.Connect().Begin(Op.GetForUpdate(A)).Began,
        ];
        Assert.That(replies, Has.All.Matches(Waits));

        Cluster.Disks[0].IsStalled = false;
        Cluster.RunUntilQuiet();

        Assert.That(new[] { replies[0], replies[1], replies[4] }, Has.All.Matches(Gives("provisional")));
        Assert.That(replies[2].IsElseTaken);
        Assert.That(replies[3], FailsWith(ErrorCode.Invalid));
    }

    [Test]
    public void A_transaction_that_opts_in_reads_at_once_and_an_empty_step_confirms_that()
    {
        var transaction = Cluster.Connect().Begin(Op.ProvisionalGet(A));
        Assert.That(transaction.Began, Gives("provisional"));
        Assert.That(transaction.Began.IsProvisional);

        var confirmation = transaction.Step();
        Assert.That(confirmation, Waits);
        Cluster.Disks[0].IsStalled = false;

        Assert.That(Cluster.Await(confirmation).IsProvisional, Is.False);
    }

    [TestCase("nothing")]
    [TestCase("a write")]
    [TestCase("an error")]
    public void However_it_ends_it_conflicts_if_what_it_read_is_lost(string ending)
    {
        var transaction = Cluster.Connect().Begin(Op.ProvisionalGet(A));
        var end = ending switch
        {
            "nothing" => transaction.Commit(),
            "a write" => transaction.Commit(Op.Put(A, "next")),
            _ => transaction.Step(Op.Put("", "no key")),
        };
        Assert.That(end, Waits);

        Cluster.CrashAndRestart(0);
        Cluster.Disks[0].IsStalled = false;

        Assert.That(Cluster.Await(end), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_shard_with_another_log_than_the_recorder_shows_nothing_provisional()
    {
        var transaction = Cluster.Connect().Begin(Op.ProvisionalGet(B), Op.ProvisionalGet(A));

        Assert.That(transaction.Began, Waits);
    }
}
