using K2Fast.Storage;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Storage;

internal sealed class SharedFolderTests
{
    private string _root = "";

    [SetUp]
    public void MakeFolder() => _root = Directory.CreateTempSubdirectory("k2fast-shared-").FullName;

    [TearDown]
    public void RemoveFolder() => Directory.Delete(_root, recursive: true);

    [Test]
    public void A_folder_that_holds_something_else_is_refused()
    {
        DataFolder.Open(new LocalDisk(), _root, shardsIfNew: 1, cores: 1, storeIdIfNew: 1, LogSettings.Tiny).Dispose();

        Assert.That(() => SharedLogStore.OpenFolder(_root), Throws.TypeOf<StorageException>().With.Message.Contains("not empty"));
    }

    [Test]
    public void Nodes_that_start_together_agree_on_the_id()
    {
        var ids = new ulong[4];
        Parallel.For(0, ids.Length, node =>
        {
            using var store = SharedLogStore.OpenFolder(Path.Join(_root, "new", "logs"));
            ids[node] = store.Identify(LogSite.Layout);
        });

        Assert.That(ids.Distinct(), Has.Exactly(1).Items);
    }

    [Test]
    public void A_checkpoint_is_due_after_16_MiB_even_with_a_data_folders_settings()
    {
        using var site = new LogSite(LogPlace.SharedFolder) { Settings = new LogSettings() };
        var owner = site.Take().Commit(0, count: 16, length: 1_000_000);

        Assert.That(owner.Log.IsCheckpointDue, Is.False);
        Assert.That(owner.Commit(16, length: 1_000_000).Log.IsCheckpointDue);
    }

    [Test]
    public void A_full_disk_is_reported_and_then_served_again_with_nothing_lost()
    {
        using var disk = new SmallDisk(_root, mebibytes: 16);
        using var site = new LogSite(LogPlace.SharedFolder, _ => FolderBackEnd.Open(_root)) { Settings = LogSettings.Shared };
        var owner = site.Take().Commit(0);
        disk.Fill();

        // The reserve takes flushes after the disk is full, and then they wait.
        while (owner.Log.Room != DiskRoom.LastResort)
            owner.Commit(owner.Records.Count, length: 20_000);
        owner.KeepNote(7);
        owner.Append(owner.Records.Count, length: 1_000_000);
        owner.KeepNote(8);
        Assert.That(owner.Log.Durable, Is.LessThan(owner.Log.End));
        Assert.That(() => site.Take(), Throws.TypeOf<StorageException>().With.Message.Contains("the disk is full"));

        disk.Free();
        owner.RunUntil(() => owner.Log.Durable == owner.Log.End && owner.Log.Room == DiskRoom.Enough);
        Assert.That(site.Take().Records, Is.EqualTo(owner.Records));
    }
}
