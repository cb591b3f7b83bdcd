using K2Fast.Protocol;
using K2Fast.Simulator;
using K2Fast.Storage;

namespace K2Fast.Tests.Storage;

internal sealed class DataFolderTests
{
    private const string StoreManifestPath = "/data/k2fast.store";
    private const string LogManifestPath = "/data/log/manifest";
    private const string ShardManifestPath = "/data/shard-0000/manifest";

    [Test]
    public void Every_core_of_every_start_gets_its_own_issuer()
    {
        using var rig = new LogRig();
        var issuers = new List<uint>();
        for (var start = 0; start < 3; start++)
        {
            issuers.Add(rig.Start().Folder.FirstIssuer);
            rig.CutPower();
        }

        Assert.That(issuers, Is.EqualTo(new uint[] { 1, 3, 5 }));
    }

    [Test]
    public void A_store_keeps_its_identity_shards_and_block_whatever_it_is_opened_with()
    {
        using var rig = new LogRig(shards: 3).Start();
        rig.Commit(5);
        rig.Stop();

        using var folder = DataFolder.Open(rig.Disk, LogRig.Root, shardsIfNew: 8, cores: 1, storeIdIfNew: 7, new LogSettings());
        var records = new RecordList();
        (long Done, long Total) progress = default;
        RecordList[] sinks = [records, [], []];
        folder.OpenLogs(sinks, _ => 0, _ => () => { }, rig.Budget, progress: (done, total) => progress = (done, total));

        Assert.That((folder.ShardCount, folder.StoreId), Is.EqualTo((3, 42UL)));
        Assert.That(rig.Holds(records));
        Assert.That(progress.Done, Is.Positive.And.EqualTo(progress.Total));
        Assert.That(() => folder.OpenLogs(sinks, _ => 0, _ => () => { }, rig.Budget), Throws.InvalidOperationException);
    }

    [Test]
    public void Power_can_fail_at_any_step_of_creation()
    {
        var crashes = 0L;
        for (var step = 0; step < 400; step++)
        {
            using var rig = new LogRig(seed: step, shards: 2);
            rig.Disk.CrashAfter(step % 100);
            try
            {
                rig.Start();
            }
            catch (SimulatedCrashException)
            {
                crashes++;
            }

            rig.CutPower();
            rig.Start().Commit();
            rig.CutPower();
            Assert.That((rig.Start().Records.Count, rig.Folder.ShardCount), Is.EqualTo((1, 2)));
        }

        Assert.That(crashes, Is.InRange(1, 399), "The steps must cover all of creation.");
    }

    [Test]
    public void Any_missing_file_is_damage_and_never_an_empty_store()
    {
        using var rig = new LogRig(shards: 2).Start();
        rig.Commit(30);
        rig.Run(Duration.Second);
        rig.Stop();
        var image = rig.Image();

        foreach (var path in image.Keys)
        {
            rig.Restore(image);
            rig.Disk.Delete(path);
            Assert.That(rig.Refusal(), Has.Property("File").EqualTo(path).And.Property("What").Contains("missing"));
            rig.Disk.WriteAll(path, []);
            Assert.That(rig.Refusal().File, Is.EqualTo(path));
        }
    }

    [Test]
    public void Damage_in_a_shard_leaves_the_torn_tail_of_the_log_in_place()
    {
        using var rig = new LogRig(shards: 2).Start();
        rig.Kill();
        rig.Disk.FlipByte("/data/log/000000000001.log", 512);
        rig.Disk.FlipByte("/data/shard-0001/manifest", 20);
        rig.Disk.FlipByte("/data/shard-0001/manifest", 4096 + 20);

        Assert.That(rig.Refusal().File, Does.Contain("shard-0001"));
    }

    [Test]
    public void One_copy_of_a_manifest_repairs_the_other(
        [Values(StoreManifestPath, LogManifestPath, ShardManifestPath)] string path)
    {
        using var rig = new LogRig().Start();
        rig.Commit(30);
        foreach (var offset in new[] { 9, 20, 4096 + 20 })
        {
            rig.Stop();
            rig.Disk.FlipByte(path, offset);
            Assert.That(rig.Start().Records, Has.Count.EqualTo(30));
            Assert.That(rig.Folder.Repairs.Select(repair => (repair.File, repair.Offset)), Is.EqualTo([(path, offset & -4096L)]));
        }

        rig.Stop();
        Assert.That(rig.Verify(), Is.Empty);
    }

    [Test]
    public void A_manifest_from_an_earlier_day_is_refused()
    {
        using var rig = new LogRig().Start();
        var early = rig.Disk.ReadAll(LogManifestPath);
        rig.Commit(30);
        rig.Stop();
        rig.Disk.WriteAll(LogManifestPath, early);

        Assert.That(rig.Refusal().What, Does.Contain("older"));
    }

    [Test]
    public void The_manifest_of_another_shard_is_refused([Values(LogManifestPath, ShardManifestPath)] string path)
    {
        using var rig = new LogRig(shards: 2).Start();
        rig.Stop();
        rig.Disk.WriteAll(path, rig.Disk.ReadAll("/data/shard-0001/manifest"));

        Assert.That(rig.Refusal().What, Does.Contain("another store"));
    }

    [Test]
    public void A_newer_format_is_refused_in_every_kind_of_file([Values(".store", "manifest", ".log", ".checkpoint")] string kind)
    {
        using var rig = new LogRig().Start();
        rig.Commit();
        rig.Checkpoint();
        rig.Stop();

        var path = rig.FilesEndingIn(kind)[0];
        var bytes = rig.Disk.ReadAll(path);
        bytes[8]++;
        FileFuzzTests.RepairHeaderChecksum(bytes);
        rig.Disk.WriteAll(path, bytes);

        var refusal = rig.Refusal().ToString();
        Assert.That(refusal, Does.StartWith(path).And.Contain($"version {bytes[8]} is newer").And.Contain("upgrade"));
    }
}
