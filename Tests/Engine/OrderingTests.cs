using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>Read marks, intents and claims: who waits, who conflicts, and who does neither.</summary>
internal sealed class OrderingTests : EngineTest
{
    [Test]
    public void Two_writers_of_a_key_neither_wait_nor_conflict_and_the_later_timestamp_wins()
    {
        var (early, late) = (Cluster.Begin(), Cluster.Begin());

        Assert.That(late.Put(A, "late"), Succeeds);
        Assert.That(early.Put(A, "early"), Succeeds);
        Assert.That(late.Commit(), Succeeds);
        Assert.That(early.Commit(), Succeeds);

        Assert.That(Cluster.Read(A), Is.EqualTo("late"));
        AssertNothingIsLeftBehind();
    }

    [TestCase(true)]
    [TestCase(false)]
    public void A_write_under_a_read_conflicts_and_names_its_key(bool keyExists)
    {
        if (keyExists)
            Cluster.Write(Op.Put(A, "old"));
        var early = Cluster.Begin();
        Cluster.Read(A);

        var write = early.Put(A, "v");

        Assert.That(write, FailsWith(ErrorCode.Conflict));
        Assert.That(write.Text, Does.Contain($"\"{A}\""));
    }

    [Test]
    public void A_read_mark_outlives_the_stream_that_held_it()
    {
        var (early, reader, inserter) = (Cluster.Begin(), Cluster.Begin(), Cluster.Begin());
        inserter.Put(A, "v");
        reader.Get(A);
        inserter.Rollback();

        Assert.That(early.Put(A, "v"), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_scan_marks_as_far_as_it_got_and_no_further()
    {
        Cluster.Write(Op.Put("{t}c", "1"), Op.Put("{t}g", "1"));
        var (inside, beyond) = (Cluster.Begin(), Cluster.Begin());

        Assert.That(Cluster.Begin().Step(Op.Scan("{t}a", "{t}z", limit: 1)).Keys, Is.EqualTo(["{t}c"]));

        Assert.That(inside.Put("{t}b", "1"), FailsWith(ErrorCode.Conflict));
        Assert.That(beyond.Put("{t}d", "1"), Succeeds);
    }

    [Test]
    public void A_range_mark_that_is_evicted_still_stops_the_write()
    {
        UseSettings(new EngineSettings { RangeMarksPerPage = 1 });
        var early = Cluster.Begin();
        foreach (var from in new[] { "a", "x", "y", "z" })
            Cluster.Begin().Step(Op.Scan(from, from + "~"));

        Assert.That(early.Put(A, "v"), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_reader_waits_for_an_older_intent_but_not_for_a_later_one()
    {
        var (before, writer, after) = (Cluster.Begin(), Cluster.Begin(), Cluster.Begin());
        writer.Put(A, "v");

        Assert.That(before.Get(A), Gives([null]));
        var read = after.Get(A);
        Cluster.Advance(8 * Second);
        Assert.That(read, Waits);
        Assert.That(Cluster.Cores[0].Shard!.ParkedReads.Count, Is.EqualTo(1));

        writer.Commit();
        Assert.That(read, Gives("v"));
    }

    [Test]
    public void A_claim_lets_its_holder_write_under_the_readers_who_wait_for_it()
    {
        var holder = Cluster.Begin();
        holder.Step(Op.GetForUpdate(A));
        var read = Cluster.Begin().Get(A);

        Assert.That(holder.Commit(Op.Put(A, "v")), Succeeds);
        Assert.That(read, Gives("v"));
    }

    [Test]
    public void An_as_of_read_at_a_live_writers_timestamp_makes_its_write_conflict()
    {
        var writer = Cluster.Begin();
        Cluster.Connect().Begin(RequestOptions.AsOf, writer.Timestamp).Get(A);

        Assert.That(writer.Put(A, "v"), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void An_as_of_read_at_a_live_writers_timestamp_never_sees_its_open_writes()
    {
        var writer = Cluster.Begin();
        writer.Put(A, "v");

        var read = Cluster.Connect().Begin(RequestOptions.AsOf, writer.Timestamp).Get(A);
        Assert.That(read, Waits);

        writer.Rollback();
        Assert.That(read, Gives([null]));
    }

    [Test]
    public void An_as_of_read_in_the_future_blocks_no_writer()
    {
        var soon = Cluster.Connect()
            .Begin(RequestOptions.AsOf, new Timestamp(Cluster.Now + (50 * Duration.Millisecond), 0), Op.Get(A));
        var far = Cluster.Connect().Begin(RequestOptions.AsOf, new Timestamp(Cluster.Now + Second, 0), Op.Get(A));

        Assert.That(Cluster.Begin().Commit(Op.Put(A, "v")), Succeeds);
        Assert.That(far.Began, FailsWith(ErrorCode.Invalid));
        Assert.That(Cluster.Await(soon.Began), Gives("v"));
    }

    [Test]
    public void A_shard_refuses_the_timestamp_of_a_clock_that_is_far_ahead()
    {
        Cluster.Cores[TestCluster.OtherCore].Lead = Duration.Minute;

        Assert.That(Cluster.Begin(TestCluster.OtherCore).Get(A), FailsWith(ErrorCode.Unavailable));
        Assert.That(Cluster.Begin().Commit(Op.Put(A, "v")), Succeeds);
    }

    [Test]
    public void A_commit_is_announced_only_once_true_time_has_passed_it()
    {
        Cluster.Cores[TestCluster.NearCore].Lead = 50 * Duration.Millisecond;

        var commit = Cluster.Connect().Batch(Op.Put(A, "v"));

        Assert.That(commit, Waits);
        Assert.That(Cluster.Await(commit).Timestamp.Nanoseconds, Is.LessThan(Cluster.Now));
    }

    [Test]
    public void A_client_whose_condition_failed_on_a_value_then_reads_that_value_on_another_core()
    {
        Cluster.Cores[TestCluster.NearCore].Lead = 50 * Duration.Millisecond;
        Cluster.Connect().Batch(Op.Put(A, "new"));

        var batch = Cluster.Await(Cluster.Connect().Batch(Op.IfAbsent(A), Op.Put(B, "v")));

        Assert.That(batch.IsElseTaken);
        Assert.That(Cluster.Begin(TestCluster.OtherCore).Get(A), Gives("new"));
    }
}
