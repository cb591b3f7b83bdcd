using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>What a new owner knows, and what an old one may still do.</summary>
internal sealed class RestartTests : EngineTest
{
    [Test]
    public void A_checkpoint_that_begins_while_a_large_commit_is_being_applied_keeps_all_of_it()
    {
        UseSettings(new EngineSettings { Slice = 4 });
        Cluster.Write(Op.Put(A, "v"));
        var commit = Cluster.Intercept(message => message.Kind == MessageKind.RunBatch);
        Cluster.Connect().Batch([.. Enumerable.Range(0, 100).Select(n => Op.Put($"{{{A}}}{n}", "v"))]);
        Cluster.StopIntercepting();

        // The owner's next turn brings both the commit and the tick that begins the checkpoint.
        Cluster.Cores[0].IsFrozen = true;
        Cluster.Advance(Cluster.Settings.TickInterval);
        (Cluster.Cores[0].IsFrozen, Cluster.Disks[0].IsCheckpointDue) = (false, true);
        Cluster.Deliver(commit);
        Cluster.Advance(15 * Second);
        Assert.That(Cluster.Disks[0].Checkpoint, Is.Not.Empty);

        Cluster.CrashAndRestart(0);

        Assert.That(Cluster.Await(Cluster.Begin().Step(Op.Scan("", ""))).Keys, Has.Count.EqualTo(101));
    }

    [Test]
    public void A_write_under_a_read_conflicts_even_after_the_owner_restarts()
    {
        var early = Cluster.Begin();
        Cluster.Begin().Get(A);

        Cluster.CrashAndRestart(0);

        Assert.That(early.Put(A, "v"), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_read_is_not_served_until_a_horizon_above_it_is_durable()
    {
        Cluster.Disks[0].IsStalled = true;
        var read = Cluster.Begin().Get(A);
        Assert.That(read, Waits);

        Cluster.Disks[0].IsStalled = false;
        Cluster.RunUntilQuiet();
        Assert.That(read, Succeeds);
    }

    [Test]
    public void A_read_below_the_horizon_passes_those_that_wait_for_it_rather_than_be_dropped()
    {
        UseSettings(new EngineSettings { HeldMessageBytes = 1 });
        var early = Cluster.Begin();
        Cluster.Read(A);
        Cluster.Disks[0].IsStalled = true;
        Cluster.Advance(Cluster.Settings.HorizonLead + Cluster.Settings.TickInterval);

        Assert.That(Cluster.Begin().Get(A), Waits);
        Assert.That(early.Get(A), Succeeds);
    }

    [Test]
    public void After_a_clean_stop_the_next_owner_takes_new_writes_at_once_but_none_under_a_read()
    {
        var early = Cluster.Begin();
        Cluster.Read(A);
        Cluster.Cores[0].Engine.Seal();
        Cluster.RunUntilQuiet();
        Assert.That(Cluster.Cores[0].Engine.IsSealed);

        Cluster.CrashAndRestart(0);

        Assert.That(early.Put(A, "early"), FailsWith(ErrorCode.Conflict));
        Assert.That(Cluster.Begin().Commit(Op.Put(A, "v")), Succeeds);
    }

    [Test]
    public void A_transaction_whose_unflushed_write_was_lost_can_neither_read_it_nor_commit()
    {
        Cluster.Read(B);
        Cluster.Disks[1].IsStalled = true;
        var reader = Cluster.Connect().Begin(Op.Put(B, "v"));
        var committer = Cluster.Connect().Begin(Op.Put(A, "v"), Op.Put(B, "v"));
        Cluster.CrashAndRestart(1);
        Cluster.Disks[1].IsStalled = false;

        Assert.That(reader.Get(B), FailsWith(ErrorCode.Unavailable));
        Assert.That(committer.Commit(), FailsWith(ErrorCode.Unavailable));
        Assert.That(Cluster.Read(A), Is.Null);
    }

    [TestCase(MessageKind.Vote, null)]
    [TestCase(MessageKind.Finalize, "v")]
    public void After_a_crash_the_recorders_log_decides_an_intent(MessageKind crashBefore, string? expected)
    {
        Cluster.Intercept(message => message.Kind == crashBefore);
        Cluster.Connect().Batch(Op.Put(A, "v"), Op.Put(B, "v"));
        Cluster.StopIntercepting();

        foreach (var core in new[] { TestCluster.NearCore, 0, 1 })
            Cluster.CrashAndRestart(core);

        Assert.That(new[] { Cluster.Read(A), Cluster.Read(B) }, Is.All.EqualTo(expected));
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void An_owner_that_wakes_after_its_successor_finalized_a_forgotten_commit_never_reads_past_the_intent()
    {
        Cluster.Write(Op.Put(B, "old"));
        Cluster.Intercept(message => message.Kind == MessageKind.Finalize);
        Cluster.Write(Op.Put(A, "new"), Op.Put(B, "new"));
        Cluster.StopIntercepting();
        var reader = Cluster.Connect().Begin(RequestOptions.ReadOnly);

        var frozen = Cluster.CrashAndRestart(1);
        AssertThatRecorderForgets();
        (Cluster.Cores[1], frozen) = (frozen, Cluster.Cores[1]);
        var read = reader.Get(B);
        Cluster.Advance(5 * Second);
        Assert.That(read, Waits);

        Cluster.Cores[1] = frozen;
        Assert.That(Cluster.Await(read), Gives("new"));
    }

    [Test]
    public void A_checkpoint_keeps_versions_names_and_what_was_unresolved()
    {
        var name = Cluster.NewName();
        var committed = Cluster.Connect().Batch(name, Op.Put(A, "old"), Op.Put(B, "old"));
        Cluster.Intercept(message => message.Kind == MessageKind.Finalize);
        Cluster.Write(Op.Put(A, "new"), Op.Put(B, "new"));

        CheckpointAndRestart();
        Cluster.StopIntercepting();

        Assert.That(new[] { Cluster.Read(A), Cluster.Read(B) }, Is.All.EqualTo("new"));
        Assert.That(Cluster.Connect().Settle(name, 0).Timestamp, Is.EqualTo(committed.Timestamp));
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void A_checkpoint_does_not_bring_back_a_write_that_a_deletion_hid()
    {
        Cluster.Intercept(message => message.Kind == MessageKind.Finalize);
        Cluster.Write(Op.Put(A, "v"), Op.Put(B, "hidden"));
        Cluster.Write(Op.Delete(B));
        Cluster.Disks[1].IsCheckpointDue = true;
        Cluster.Advance(Second / 2);
        Cluster.StopIntercepting();

        CheckpointAndRestart(begins: false);

        Assert.That(Cluster.Read(B), Is.Null);
    }

    [Test]
    public void A_snapshot_that_was_pinned_through_a_checkpoint_reads_the_same_after_a_restart()
    {
        Cluster.Write(Op.Put(B, "old"));
        var snapshot = Cluster.Connect().Begin(RequestOptions.Pinned);
        Cluster.Write(Op.Put(B, "new"));

        CheckpointAndRestart();

        Assert.That(snapshot.Get(B), Gives("old"));
    }

    private void CheckpointAndRestart(bool begins = true)
    {
        foreach (var disk in Cluster.Disks)
            disk.IsCheckpointDue = begins;
        Cluster.Advance(15 * Second);
        Assert.That(Cluster.Disks[1].Trimmed, Is.Positive);
        Cluster.CrashAndRestart(0);
        Cluster.CrashAndRestart(1);
    }

    private void AssertThatRecorderForgets()
    {
        Cluster.Advance(3 * Second);
        Assert.That(Cluster.Cores[0].Shard!.Decisions.Count, Is.Zero);
    }
}
