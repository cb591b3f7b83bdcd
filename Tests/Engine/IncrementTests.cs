using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Tests.Engine;

/// <summary>Increments are stored as deltas, which wait for nothing, and are folded when they are read or collected.</summary>
internal sealed class IncrementTests : EngineTest
{
    [Test]
    public void Increments_neither_wait_nor_conflict_whatever_their_order()
    {
        var (early, late) = (Cluster.Begin(), Cluster.Begin());
        late.Step(Op.Increment(A, 10));
        Cluster.Write(Op.Increment(A, 100));

        Assert.That(Cluster.Await(early.Commit(Op.Increment(A, 1))), Succeeds);
        Assert.That(Cluster.Await(late.Commit()), Succeeds);
        Assert.That(Cluster.Read(A), Is.EqualTo("111"));
    }

    [Test]
    public void Several_writes_of_one_key_count_once_each_after_a_checkpoint_and_a_restart()
    {
        Cluster.Write(Op.Put(A, "1000"));
        var transaction = Cluster.Begin();
        Assert.That(transaction.Step(Op.Increment(A, 1), Op.Increment(A, 10), Op.Get(A)), Gives("1011"));

        // The checkpoint takes the recorder's last writes as intents, and the commit record then repeats them.
        var votes = Cluster.Intercept(message => message.Kind == MessageKind.Vote);
        var commit = transaction.Commit(Op.Increment(A, 100), Op.Put(B, "5"), Op.Increment(B, 2));
        Cluster.Disks[0].IsCheckpointDue = true;
        Cluster.Advance(Second / 2);
        Cluster.StopIntercepting();
        Cluster.Deliver(votes);
        Cluster.Advance(15 * Second);
        Assert.That(commit, Succeeds);
        Assert.That(Cluster.Disks[0].Checkpoint, Is.Not.Empty);
        Cluster.CrashAndRestart(0);
        Cluster.CrashAndRestart(1);

        Assert.That((Cluster.Read(A), Cluster.Read(B)), Is.EqualTo(("1111", "7")));
    }

    [TestCase("text", "is not a signed 64-bit decimal")]
    [TestCase("9223372036854775807", "overflows")]
    public void An_increment_that_can_be_seen_to_fail_is_refused(string value, string cause)
    {
        Cluster.Write(Op.Put(A, value));

        var reply = Cluster.Await(Cluster.Connect().Batch(Op.Increment(A, 1)));

        Assert.That(reply, FailsWith(ErrorCode.Invalid));
        Assert.That(reply.Text, Does.Contain(cause));
    }

    [TestCase("text", "text")]
    [TestCase("9223372036854775806", "9223372036854775804")]
    public void A_put_that_lands_beneath_increments_stays_or_stops_at_the_end_of_64_bits(string value, string folded)
    {
        var early = Cluster.Begin();
        Cluster.Write(Op.Increment(A, 5));
        Cluster.Write(Op.Increment(A, -3));
        Cluster.Await(early.Commit(Op.Put(A, value)));

        Assert.That(Cluster.Read(A), Is.EqualTo(folded));
        Cluster.Advance(12 * Second);
        Assert.That(Cluster.Read(A), Is.EqualTo(folded));
        Assert.That(Cluster.Shards.Sum(shard => shard.Status.Versions), Is.EqualTo(1));
    }

    [Test]
    public void Every_moment_of_a_long_stream_can_be_read_and_collection_leaves_one_version()
    {
        UseSettings(new EngineSettings { SkipSpacing = 4 });
        var client = Cluster.Connect();
        var moments = Enumerable.Range(0, 300).Select(_ => Cluster.Await(client.Batch(Op.Increment(A, 1))).Timestamp).ToList();

        foreach (var index in Enumerable.Range(0, 300).Select(place => place * 7 % 300))
        {
            var read = Cluster.Connect().Begin(RequestOptions.AsOf, moments[index], Op.Get(A));
            Assert.That(read.Began, Gives($"{index + 1}"));
            read.Rollback();
        }

        Cluster.Advance(12 * Second);
        Assert.That(Cluster.Shards.Sum(shard => shard.Status.Versions), Is.EqualTo(1));
        Assert.That(Cluster.Read(A), Is.EqualTo("300"));
    }
}
