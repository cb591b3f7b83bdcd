using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Tests.Engine;

/// <summary>The rules of the runs that need a longer or stranger schedule than the simulator's seeds come upon.</summary>
internal sealed class RunRuleTests : ColdTest
{
    [Test]
    public void A_key_that_an_earlier_reader_loads_again_keeps_the_mark_of_a_later_one()
    {
        Cluster.Write(Op.Put(A, "old"));
        Cool();
        var (reader, writer) = (Cluster.Begin(), Cluster.Begin());
        Cluster.Read(A);
        Cluster.Budget.Limit = Cluster.Budget.Live;
        Cluster.Advance(Second / 2);
        Cluster.Budget.Limit = long.MaxValue;
        Assert.That(KeysInMemory, Is.Zero);

        Assert.That(reader.Get(A), Gives("old"));

        Assert.That(Cluster.Await(writer.Commit(Op.Put(A, "beneath"))), FailsWith(ErrorCode.Conflict));
    }

    [Test]
    public void An_older_row_is_not_cached_beneath_a_version_that_nothing_will_visit_again()
    {
        var written = Cluster.Write(Op.Put(A, "new"));
        Cool();
        Cluster.Read(A);
        var versions = ShardOfA.Versions;
        using var row = new NativeBuffer(Cluster.Budget);
        StoredVersion.Append(row, Encoding.UTF8.GetBytes(A), "old"u8, new VersionFacts(written.Predecessor));

        versions.Load(StoredVersion.Read(row.Span));

        Assert.That((versions.KeyCount, versions.EntryCount), Is.EqualTo((1, 1)));
    }

    [Test]
    public void An_increment_is_not_refused_for_a_sum_whose_start_is_only_in_the_runs()
    {
        Cluster.Write(Op.Put(A, "10"));
        Cool();
        Stall("read");

        Cluster.Write(Op.Increment(A, long.MinValue));
        Cluster.Write(Op.Increment(A, -5));

        Resume();
        Assert.That(Cluster.Read(A), Is.EqualTo($"{long.MinValue + 5}"));
    }

    [Test]
    public void An_increment_that_is_finalized_late_expires_with_the_version_beneath_it([Values] bool isScannedMeanwhile)
    {
        UseSettings(NoCache with { History = Second }, LogSettings.Tiny with { RunsPerTier = 2 });
        Cluster.Write(Op.Put(B, "10", Expiry.After(5 * Second)));
        Cool();
        Cluster.Intercept(message => message.Kind == MessageKind.Finalize);
        Cluster.Write(Op.Put(A, "1"), Op.Increment(B, 1));
        Cluster.Advance(5 * Second);

        // Each of these writes makes a run, and so a compaction.
        for (var left = 4; left > 0; left--)
        {
            Cluster.Write(Op.Put(Cluster.KeyOn(1, "other"), "v"));
            Cluster.Advance(Second);
        }

        if (isScannedMeanwhile)
            Cluster.Connect().Begin(RequestOptions.ReadOnly, default, Op.Scan(B, $"{B}!", limit: 10));
        Cluster.StopIntercepting();
        Assert.That(Cluster.Read(B), Is.Null);
    }

    [Test]
    public void A_start_knows_what_a_compaction_dropped_while_its_checkpoint_waited_for_a_run()
    {
        UseSettings(NoCache, LogSettings.Tiny with { HistoryBytes = 0 });
        var then = Cluster.Write(Op.Put(A, "old"));
        Cool();
        Cluster.Write(Op.Put(A, "new"));
        Cool();

        Stall("runs");
        Cluster.Write(Op.Put(Cluster.KeyOn(0, "other"), "v"));
        Cluster.Advance(Second);
        Cluster.Disks[0].IsCheckpointDue = true;
        Cluster.Advance(30 * Second);
        Resume();
        Cluster.CrashAndRestart(0);

        Assert.That(ReadAsOf(then, Op.Get(A)), FailsWith(ErrorCode.Expired));
    }

    [Test]
    public void A_scan_does_not_show_a_deletion_that_may_still_be_lost()
    {
        UseSettings(NoCache with { HorizonLead = Duration.Minute, Lifetime = 5 * Second });
        Cluster.Write(Op.Put(A, "kept"));
        Cluster.Disks[0].IsStalled = true;
        Cluster.Connect().Batch(Op.Delete(A));
        Cluster.Advance(12 * Second);

        var scan = Cluster.Connect().Begin(RequestOptions.ReadOnly, default, Op.Scan(A, $"{A}!")).Began;
        Cluster.Advance(Second / 10);
        Assert.That(scan, Waits);

        Cluster.Disks[0].IsStalled = false;
        Cluster.CrashAndRestart(0);
        Assert.That(Cluster.Await(scan), Gives("kept"));
    }

    [Test]
    public void A_feed_does_not_pass_an_expiry_whose_key_is_still_being_loaded()
    {
        var expiresAt = EvictAKeyThatExpiresAndStall();

        var feed = Cluster.Connect().Watch("", "");
        while (Cluster.Now < expiresAt + Second)
            feed.Take(Cluster.Await(feed.Ask()));
        Resume();
        feed.CatchUp();

        Assert.That(feed.Changes, Is.EqualTo([(Expiry.TimestampOf(expiresAt), $"{A} expired")]));
    }

    [Test]
    public void A_wait_hears_of_an_expiry_whose_key_is_loaded_late_or_for_lack_of_memory_never([Values] bool isLoaded)
    {
        var expiresAt = EvictAKeyThatExpiresAndStall();
        var wait = Cluster.Connect().Wait(A, $"{A}!", new Timestamp(Cluster.Now, 0));
        Cluster.Write(Op.Put(Cluster.KeyOn(0, "other"), "v", Expiry.At(expiresAt + Second)));
        Cluster.Advance(expiresAt + (2 * Second) - Cluster.Now);
        Assert.That(wait, Waits);

        if (isLoaded)
            Resume();
        else
            Cluster.Budget.Limit = Cluster.Budget.Live;
        Cluster.Advance(Second);

        Assert.That(wait, Succeeds);
    }

    private long EvictAKeyThatExpiresAndStall()
    {
        var expiresAt = Cluster.Now + (5 * Second);
        Cluster.Write(Op.Put(A, "v", Expiry.At(expiresAt)));
        Cool();
        Stall("read");
        return expiresAt;
    }
}
