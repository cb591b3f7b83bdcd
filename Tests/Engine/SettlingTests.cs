using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>A name commits at most once, and a client that lost its reply can find out whether it did.</summary>
internal sealed class SettlingTests : EngineTest
{
    [Test]
    public void A_batch_that_is_delivered_twice_is_applied_once()
    {
        var name = Cluster.NewName();

        Assert.That(Cluster.Connect().Batch(name, Op.Add(A, 1), Op.Add(B, 1)), Gives("1", "1"));
        Assert.That(
            Cluster.Connect(TestCluster.OtherCore).Batch(name, Op.Add(A, 1), Op.Add(B, 1)), FailsWith(ErrorCode.OutcomeUnknown));

        Assert.That(new[] { Cluster.Read(A), Cluster.Read(B) }, Is.All.EqualTo("1"));
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void A_batch_whose_conditions_chose_its_writes_is_settled_and_replayed_after_a_restart()
    {
        Op[] batch = [Op.IfEqual(A, "x"), Op.Put(A, "then"), Op.Else, Op.Add(B, 5), Op.Get(B)];
        var name = Cluster.NewName();
        var lost = Cluster.Connect().Batch(name, batch);
        Cluster.Write(Op.Put(A, "x"), Op.Put(B, "later"));
        Cluster.CrashAndRestart(0);

        var settled = Cluster.Connect().Settle(name, recorder: 0);
        var replayed = Cluster.Connect().Replay(settled.Timestamp, batch);

        Assert.That((settled.IsCommitted, settled.Timestamp), Is.EqualTo((true, lost.Timestamp)));
        Assert.That(replayed.IsElseTaken);
        Assert.That(replayed, Gives("5", "5"));
        Assert.That(Cluster.Read(B), Is.EqualTo("later"));
    }

    [Test]
    public void A_name_that_was_settled_as_not_committed_never_commits_even_after_a_restart()
    {
        var name = Cluster.NewName();
        Assert.That(Cluster.Connect().Settle(name, recorder: 0).IsCommitted, Is.False);
        Cluster.CrashAndRestart(0);

        Assert.That(Cluster.Await(Cluster.Connect().Batch(name, Op.Put(A, "v"))), FailsWith(ErrorCode.Unavailable));
        Assert.That(Cluster.Read(A), Is.Null);
    }

    [Test]
    public void Time_goes_on_from_above_a_settled_name_although_the_shard_has_served_nothing_else()
    {
        var name = Cluster.NewName();
        Cluster.Connect().Settle(name, recorder: 0);

        Cluster.CrashAndRestart(0);

        Assert.That(Cluster.Cores[0].Shard!.HighestTime, Is.GreaterThan(name.NamedAt));
    }

    [Test]
    public void A_settlement_that_overtakes_the_last_vote_aborts_the_commit()
    {
        var votes = Cluster.Intercept(message => message.Kind == MessageKind.Vote);
        var name = Cluster.NewName();
        var commit = Cluster.Connect().Batch(name, Op.Put(A, "v"), Op.Put(B, "v"));

        Assert.That(Cluster.Connect().Settle(name, recorder: 0).IsCommitted, Is.False);
        Cluster.Deliver(votes);

        Assert.That(commit, FailsWith(ErrorCode.Unavailable));
        Assert.That(new[] { Cluster.Read(A), Cluster.Read(B) }, Is.All.Null);
    }

    [Test]
    public void A_settlement_waits_for_the_flush_that_decides_it()
    {
        Cluster.Read(A);
        Cluster.Disks[0].IsStalled = true;
        var name = Cluster.NewName();
        Cluster.Connect().Batch(name, Op.Put(A, "v"));
        var settled = Cluster.Connect().Settle(name, recorder: 0);
        Assert.That(settled, Waits);

        Cluster.Disks[0].IsStalled = false;
        Assert.That(Cluster.Await(settled).IsCommitted);
    }

    [Test]
    public void A_lane_keeps_only_its_last_answer_and_its_earlier_names_cannot_commit()
    {
        var first = Cluster.NewName();
        Cluster.Connect().Batch(first, Op.Add(A, 1));
        Cluster.Connect().Batch(first with { Sequence = 2 }, Op.Add(A, 1));

        Assert.That(Cluster.Connect().Batch(first, Op.Add(A, 1)), FailsWith(ErrorCode.OutcomeUnknown));
        Assert.That(Cluster.Read(A), Is.EqualTo("2"));
        Assert.That(Cluster.Cores[0].Shard!.Names.Count, Is.EqualTo(1));
    }

    [Test]
    public void A_client_that_is_silent_past_the_window_is_forgotten_and_never_told_that_its_commit_failed()
    {
        UseSettings(new EngineSettings { NameWindow = 10 * Second });
        var name = Cluster.NewName();
        Cluster.Connect().Batch(name, Op.Add(A, 1));
        Cluster.Advance(11 * Second);

        Assert.That(Cluster.Cores[0].Shard!.Names.Count, Is.Zero);
        Assert.That(Cluster.Connect().Settle(name, recorder: 0), FailsWith(ErrorCode.OutcomeUnknown));
        Assert.That(Cluster.Connect().Batch(name, Op.Add(A, 1)).IsCommitted, Is.False);
        Assert.That(Cluster.Read(A), Is.EqualTo("1"));
    }
}
