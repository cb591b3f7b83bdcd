using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>Shards evaluate batches themselves, so that a hot key waits neither for a flush nor for a coordinator.</summary>
internal sealed class BatchEvaluationTests : EngineTest
{
    [Test]
    public void Any_number_of_adds_to_one_key_share_one_flush_and_none_is_answered_before_it()
    {
        Cluster.Write(Op.Put(A, "0"));
        Cluster.Disks[0].IsStalled = true;
        var adds = Enumerable.Range(0, 50).Select(_ => Cluster.Connect().Batch(Op.Add(A, 1))).ToList();
        Assert.That(adds, Has.All.Matches(Waits));
        var log = Cluster.Cores[0].Engine.Shards[0].Log;
        var flushes = log.Flushes;

        Cluster.Disks[0].IsStalled = false;
        Cluster.RunUntilQuiet();

        Assert.That(adds.Select(add => add.Values.Single()), Is.EqualTo(Enumerable.Range(1, 50).Select(sum => $"{sum}")));
        Assert.That(log.Flushes - flushes, Is.EqualTo(1));
    }

    [Test]
    public void A_batch_that_arrives_beneath_a_read_takes_a_new_timestamp_at_its_shard()
    {
        var held = Cluster.Intercept(message => message.Kind == MessageKind.RunBatch);
        var add = Cluster.Connect().Batch(Op.Add(A, 1));
        var read = Cluster.Connect().Batch(Op.Get(A));

        Cluster.Deliver(held);

        Assert.That(Cluster.Await(add), Gives("1"));
        Assert.That(add.Timestamp, Is.GreaterThan(read.Timestamp));
        Assert.That(held, Has.Count.EqualTo(1));
    }

    [Test]
    public void A_late_copy_of_a_batch_whose_condition_failed_does_not_commit()
    {
        Cluster.Write(Op.Put(A, "taken"));
        var held = Cluster.Intercept(message => message.Kind == MessageKind.RunBatch);
        var reply = Cluster.Connect().Batch(Op.IfAbsent(A), Op.Put(A, "mine"));
        Cluster.StopIntercepting();
        Cluster.Deliver(held);
        Assert.That(Cluster.Await(reply).IsElseTaken);

        Cluster.Write(Op.Delete(A));
        Assert.That(Cluster.Read(A), Is.Null);
        Cluster.Deliver(held);

        Assert.That(Cluster.Read(A), Is.Null);
    }

    [Test]
    public void A_batch_whose_answer_is_lost_gets_the_same_results_again_and_adds_once()
    {
        Cluster.Intercept(message => message.Kind == MessageKind.BatchDone);
        var first = Cluster.Connect().Batch(Op.Add(A, 1));
        Cluster.StopIntercepting();
        Cluster.Write(Op.Add(A, 10));

        Assert.That(Cluster.Await(first), Gives("1"));
        Assert.That(Cluster.Read(A), Is.EqualTo("11"));
    }

    [Test]
    public void Adds_that_wait_for_a_transaction_all_go_on_once_it_ends()
    {
        var holder = Cluster.Connect().Begin(Op.GetForUpdate(A));
        var adds = Enumerable.Range(0, 20).Select(_ => Cluster.Connect().Batch(Op.Add(A, 1))).ToList();

        holder.Commit(Op.Put(A, "100"));

        Assert.That(adds.Select(add => add.Values.Single()), Is.EqualTo(Enumerable.Range(101, 20).Select(sum => $"{sum}")));
        Assert.That(Cluster.Cores.Sum(core => core.Engine.Conflicts), Is.Zero);
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void Transfers_commit_past_an_undecided_one_and_get_exact_results_once_it_is_decided([Values] bool itCommits)
    {
        Cluster.Write(Op.Put(A, "100"), Op.Put(B, "100"));
        var votes = Cluster.Intercept(message => message.Kind == MessageKind.Vote);
        var first = Cluster.Connect().Batch(Op.Add(A, -1), Op.Add(B, 1));
        Cluster.StopIntercepting();
        var commits = Cluster.Cores[TestCluster.OtherCore].Engine.Commits;

        var second = Cluster.Connect(TestCluster.OtherCore).Batch(Op.Add(A, -10, min: 0, max: 100), Op.Add(B, 10));

        Assert.That(Cluster.Cores[TestCluster.OtherCore].Engine.Commits, Is.EqualTo(commits + 1));
        Assert.That(second, Waits);
        if (itCommits)
            Cluster.Deliver(votes);
        else
            Cluster.CrashAndRestart(TestCluster.NearCore);
        Assert.That(Cluster.Await(second), itCommits ? Gives("89", "111") : Gives("90", "110"));
        Assert.That(first, itCommits ? Gives("99", "101") : Waits);
    }

    [Test]
    public void An_add_that_an_undecided_one_could_take_out_of_bounds_waits_for_it()
    {
        Cluster.Write(Op.Put(A, "1"));
        var votes = Cluster.Intercept(message => message.Kind == MessageKind.Vote);
        Cluster.Connect().Batch(Op.Add(A, -1), Op.Add(B, 1));
        Cluster.StopIntercepting();

        var second = Cluster.Connect().Batch(Op.Add(A, -1, min: 0, max: long.MaxValue));
        Cluster.Deliver(votes);

        Assert.That(Cluster.Await(second), FailsWith(ErrorCode.OutOfBounds));
        Assert.That(Cluster.Read(A), Is.EqualTo("0"));
    }

    [Test]
    public void An_add_waits_for_an_intent_that_its_transaction_may_still_replace()
    {
        var writer = Cluster.Begin();
        writer.Put(A, "10");

        var add = Cluster.Connect().Batch(Op.Add(A, 1, min: 0, max: 100));
        writer.Commit(Op.Put(A, "100"));

        Assert.That(Cluster.Await(add), FailsWith(ErrorCode.OutOfBounds));
        Assert.That(Cluster.Read(A), Is.EqualTo("100"));
    }

    [Test]
    public void An_add_out_of_bounds_on_one_shard_leaves_the_other_unchanged_and_names_its_key()
    {
        var reply = Cluster.Await(Cluster.Connect().Batch(Op.Add(A, 5), Op.Add(B, -5, min: 0, max: 10)));

        Assert.That(reply, FailsWith(ErrorCode.OutOfBounds));
        Assert.That(reply.Text, Does.Contain(B));
        Assert.That(Cluster.Read(A), Is.Null);
        AssertNothingIsLeftBehind();
    }
}
