using K2Fast.Protocol;
using K2Fast.Simulator;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

internal sealed class FailedFlushTests
{
    [Test]
    public void After_a_failed_flush_nothing_more_becomes_durable()
    {
        using var rig = new LogRig().Start();
        rig.Commit(2);
        var (durable, flushes) = (rig.Log.Durable, rig.Disk[DiskEvent.Flush]);

        rig.Disk.FailFlush();
        Assert.That(() => rig.Commit(), Throws.TypeOf<StorageException>().With.Message.Contains(".log: Input/output error"));
        rig.Append(10);
        rig.Log.Flush();
        Assert.That(rig.Turn, Throws.TypeOf<StorageException>());

        Assert.That(rig.Log.Durable, Is.EqualTo(durable));
        rig.Stop();
        Assert.That(rig.Disk[DiskEvent.Flush], Is.EqualTo(flushes));
    }

    [Test]
    public void What_a_failed_flush_left_in_the_cache_is_not_served_after_a_restart()
    {
        using var rig = new LogRig().Start();
        rig.Commit(2);
        rig.Disk.FailFlush();
        Assert.That(() => rig.Commit(), Throws.TypeOf<StorageException>());

        Assert.That(rig.Start().Records, Has.Count.EqualTo(2));
    }

    [Test]
    public void Records_gather_behind_a_stalled_flush_and_go_out_in_one()
    {
        using var rig = new LogRig().Start();
        rig.Disk.Stall("flush");
        while (!rig.Log.IsBacklogged)
        {
            rig.Append(100);
            rig.Turn();
        }

        Assert.That(rig.Log.Durable, Is.Zero);
        rig.Disk.Release();
        rig.RunUntil(() => rig.Log.Durable == rig.Log.End);
        Assert.That((rig.Log.Flushes, rig.Log.IsBacklogged), Is.EqualTo((2L, false)));
    }

    [Test]
    public void A_stalled_checkpoint_holds_up_no_flush()
    {
        using var rig = new LogRig().Start();
        rig.Run(Duration.Second);
        rig.Disk.Stall("chores");
        rig.BeginCheckpoint().Finish();

        rig.Commit(5);

        // One job is the shard's checkpoint, and the other is the log's seal.
        Assert.That((rig.Log.Flushes, rig.Disk[DiskEvent.StalledJob]), Is.EqualTo((5L, 2L)));
    }
}
