using K2Fast.Engine;
using K2Fast.Storage;

namespace K2Fast.Tests.Engine;

internal sealed class SpaceTests : EngineTest
{
    private static readonly string Large = new('v', 600);

    private MemoryDisk Disk => Cluster.Disks[0];

    [SetUp]
    public void WriteBothKeys() => Cluster.Write(Op.Put(A, "old"), Op.Put(B, "old"));

    [TestCase(DiskRoom.Reserve, 1000, ErrorCode.None)]
    [TestCase(DiskRoom.LastResort, 0, ErrorCode.Full)]
    public void A_full_disk_refuses_puts_and_serves_reads_and_for_a_while_deletes(DiskRoom room, int left, ErrorCode ofDelete)
    {
        (Disk.Room, Disk.Space) = (room, new LogSpace(ForPuts: 0, ForDeletes: left, ReserveShare: 100));

        Assert.That(Cluster.Connect().Batch(Op.Put(B, "new"), Op.Put(A, "new")), FailsWith(ErrorCode.Full));
        Assert.That(Cluster.Connect().Batch(Op.Get(A), Op.Get(B)), Gives("old", "old"));
        Assert.That(Cluster.Connect().Batch(Op.Delete(A)), FailsWith(ofDelete));
    }

    [TestCase(DiskRoom.Enough, 1000, ErrorCode.None)]
    [TestCase(DiskRoom.Reserve, 500, ErrorCode.Full)]
    public void A_write_that_does_not_fit_waits_alone_until_the_log_grows_or_cannot(DiskRoom room, int grown, ErrorCode answer)
    {
        Disk.Space = Disk.Space with { ForPuts = 500 };
        var large = Cluster.Connect().Batch(Op.Put(Cluster.KeyOn(0, "large"), Large));

        Assert.That(Cluster.Connect().Batch(Op.Put(A, "small")), Succeeds);
        Assert.That(Cluster.Read(A), Is.EqualTo("small"));
        Assert.That(large, Waits);
        Assert.That(Disk.ExpectedBytes, Is.GreaterThan(Large.Length));

        (Disk.Room, Disk.Space) = (room, Disk.Space with { ForPuts = grown });
        Cluster.Advance(Second / 100);

        Assert.That(large, FailsWith(answer));
        Assert.That(Disk.ExpectedBytes, Is.Zero);
        AssertNothingIsLeftBehind();
    }

    [Test]
    public void Writes_that_wait_for_votes_keep_their_space()
    {
        (Disk.Room, Disk.Space) = (DiskRoom.Reserve, Disk.Space with { ForPuts = 1000 });
        var other = Op.Put(Cluster.KeyOn(0, "other"), Large);
        var votes = Cluster.Intercept(message => message.Kind == MessageKind.Vote);
        var first = Cluster.Connect().Batch(Op.Put(A, Large), Op.Put(B, "new"));

        Assert.That(Cluster.Connect().Batch(other), FailsWith(ErrorCode.Full));

        Cluster.Deliver(votes);
        Assert.That(Cluster.Await(first), Succeeds);
        Assert.That(Cluster.Connect().Batch(other), Succeeds);
    }

    [Test]
    public void One_transaction_gets_only_its_share_of_the_reserve()
    {
        (Disk.Room, Disk.Space) = (DiskRoom.Reserve, new LogSpace(ForPuts: 0, ForDeletes: 10_000, ReserveShare: 100));
        var transaction = Cluster.Begin();

        Assert.That(transaction.Step(Op.Delete(Cluster.KeyOn(0, new string('x', 60)))), Succeeds);
        var refused = transaction.Step(Op.Delete(Cluster.KeyOn(0, new string('y', 60))));

        Assert.That(refused, FailsWith(ErrorCode.Full));
        Assert.That(refused.Text, Does.Contain("smaller pieces"));
        Assert.That(Cluster.Connect().Batch(Op.Delete(A)), Succeeds);
    }

    [Test]
    public void Reads_and_restarts_on_a_full_disk_log_nothing()
    {
        Cluster.Advance(Second);
        (Disk.Room, Disk.Space) = (DiskRoom.LastResort, default);
        var records = Disk.Records.Count;

        for (var round = 0; round < 5; round++)
        {
            Cluster.Advance(20 * Second);
            Assert.That(Cluster.Read(A), Is.EqualTo("old"));
            Cluster.Cores[0].Engine.Seal();
            Cluster.RunUntilQuiet();
            Assert.That(Cluster.Cores[0].Engine.IsSealed);
            Assert.That(Disk.Note, Is.LessThanOrEqualTo(Cluster.Now));
            Cluster.CrashAndRestart(0);
        }

        Assert.That(Disk.Records, Has.Count.EqualTo(records));
    }

    [Test]
    public void A_write_under_a_read_that_was_served_on_a_full_disk_conflicts_after_a_restart()
    {
        Cluster.Advance(5 * Second);
        Disk.Room = DiskRoom.Reserve;
        var early = Cluster.Begin();
        Cluster.Read(A);

        Disk.Room = DiskRoom.Enough;
        Cluster.CrashAndRestart(0);

        Assert.That(Cluster.Await(early.Put(A, "new")), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void A_transaction_is_not_refused_for_the_backlog_that_its_writes_to_another_shard_leave_in_a_common_log()
    {
        Cluster.Disks[0].IsCommon = Cluster.Disks[1].IsCommon = true;
        var transaction = Cluster.Begin();
        transaction.Put(A, "large");
        Cluster.Disks[1].IsBacklogged = true;

        var commit = transaction.Commit(Op.Put(B, "v"));
        Assert.That(commit, Waits);
        Cluster.Disks[1].IsBacklogged = false;

        Assert.That(Cluster.Await(commit), Succeeds);
    }
}
