using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Engine;

/// <summary>Schedules for the rules about provisional versions and deltas whose removal the simulator's seeds may miss.</summary>
internal sealed class HotKeyRuleTests : ReplicaTest
{
    private const int IncrementsBeyondTheTail = 300;

    private Shard ShardOfA => Cluster.Cores[0].Shard!;

    [SetUp]
    public void UseShortHistoryAndSmallTransfers()
    {
        UseSettings(new EngineSettings
        {
            History = 3 * Second,
            Lifetime = 5 * Second,
            HorizonLead = Duration.Minute,
            Slice = 16,
            ShipmentBytes = 512,
            ShippingWindowBytes = 2048,
            ShippingTailBytes = 8192,
        });
        LetReplicasCatchUp();
    }

    [Test]
    public void A_copy_of_a_parked_batch_is_not_parked_too()
    {
        var holder = Cluster.Begin();
        holder.Put(A, "1");
        var copies = Cluster.Intercept(message => message.Kind == MessageKind.RunBatch);
        var add = Cluster.Connect().Batch(Op.Add(A, 1));
        Cluster.StopIntercepting();

        Cluster.Deliver(copies[0], copies[0]);
        Assert.That(ShardOfA.ParkedReads.Count, Is.EqualTo(1));
        holder.Commit();
        Assert.That(Cluster.Await(add), Gives("2"));
    }

    [Test]
    public void A_deletion_that_may_still_be_lost_is_not_collected()
    {
        Cluster.Write(Op.Put(A, "kept"));
        Cluster.Disks[0].IsStalled = true;
        var deletedAt = Cluster.Now;
        Cluster.Connect().Batch(Op.Delete(A));
        Cluster.Advance(12 * Second);
        Assert.That(ShardOfA.Watermarks.CollectionPoint, Is.GreaterThan(deletedAt + Second));

        var read = Cluster.Connect().Batch(Op.Get(A));
        Cluster.Advance(Epoch);
        Assert.That(read, Waits);

        Cluster.Disks[0].IsStalled = false;
        Cluster.CrashAndRestart(0);
        Assert.That(Cluster.Await(read), Gives("kept"));
    }

    [Test]
    public void An_increment_is_not_refused_for_a_value_that_may_still_be_lost()
    {
        Cluster.Write(Op.Put(A, "1"));
        Cluster.Disks[0].IsStalled = true;
        Cluster.Connect().Batch(Op.Put(A, "none"));
        Cluster.Advance(Duration.Millisecond);

        Assert.That(Cluster.Begin().Step(Op.Increment(A, 1)), Succeeds);
    }

    [Test]
    public void An_add_that_its_shard_evaluates_never_shows_without_its_cause([Values] bool isOneStep)
    {
        var cause = Cluster.Begin();
        cause.Step(Op.Put("z", "cause"), Op.Put(A, "1"));
        var sent = Cluster.Intercept(message => message.Kind is MessageKind.RunBatch or MessageKind.Execute);
        var effect = Cluster.Connect().Batch(isOneStep ? [Op.Add(A, 1)] : [Op.Put(B, "effect"), Op.Add(A, 1)]);
        Cluster.StopIntercepting();

        // The effect's shards are late with a cut, so they are still in the epoch that the cause's recorder has left.
        Cluster.Disks[0].Room = Cluster.Disks[1].Room = DiskRoom.Reserve;
        PassACut();
        Assert.That(Cluster.Await(cause.Commit()), Succeeds);
        Cluster.Deliver(sent);
        Assert.That(Cluster.Await(effect), Gives("2"));

        var early = Stale(2 * Duration.Millisecond, "z", A);
        Cluster.Disks[0].Room = Cluster.Disks[1].Room = DiskRoom.Enough;
        Assert.That(Cluster.Await(early), Gives(null, null));
    }

    [Test]
    public void Where_there_are_replicas_an_add_does_not_commit_past_an_undecided_one()
    {
        Cluster.Intercept(message => message.Kind == MessageKind.Vote);
        Cluster.Connect().Batch(Op.Add(A, -1), Op.Add(B, 1));
        Cluster.StopIntercepting();

        Cluster.Connect(TestCluster.OtherCore).Batch(Op.Add(A, -10), Op.Add(B, 10));

        Assert.That(Cluster.Cores[TestCluster.OtherCore].Engine.Commits, Is.Zero);
    }

    [Test]
    public void A_scan_caches_no_sum_that_the_holder_of_a_range_may_still_write_beneath()
    {
        var holder = Cluster.Connect().Begin(Op.ReserveRange(A, A + "~"));
        Cluster.Write(Op.Increment(A, 1));
        var scan = Cluster.Begin().Step(Op.Scan(A, A + "~"));
        Assert.That(scan, Waits);

        Assert.That(Cluster.Await(holder.Commit(Op.Put(A, "100"))), Succeeds);
        Assert.That(Cluster.Await(scan), Gives("101"));
    }

    [Test]
    public void A_snapshot_transfer_does_not_carry_a_version_that_may_still_be_lost()
    {
        // The writer is older than the snapshot, which stops short of its key until the replica has taken the deltas.
        var key = Cluster.KeyOn(0, "last");
        var writer = Cluster.Begin(TestCluster.OtherCore);
        LeaveTheReplicaBehind();
        HoldShipmentsTo(ReplicaOfA);
        Cluster.Advance(Second);
        Cluster.Disks[0].IsStalled = true;
        Assert.That(writer.Commit(Op.Put(key, "lost")), Waits);

        Cluster.Cores[TestCluster.OtherCore].IsFrozen = true;
        Cluster.StopIntercepting();
        Cluster.Advance(3 * Second);
        Cluster.Disks[0].IsStalled = false;
        Cluster.CrashAndRestart(0);

        Cluster.Advance(8 * Second);
        Assert.That(Cluster.Cores[ReplicaOfA].Shard!.Follower!.IsWhole);
        Assert.That(Cluster.Await(Fresh(key)), Gives([null]));
    }

    private void LeaveTheReplicaBehind()
    {
        Cluster.Intercept(message => message is { Kind: MessageKind.Follow, To: 0 } or { Kind: MessageKind.Shipment });
        for (var left = IncrementsBeyondTheTail; left > 0; left--)
            Cluster.Write(Op.Increment(A, 1));
        Cluster.Advance(Second);
        Cluster.StopIntercepting();
    }
}
