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
    public void Litter_is_no_reason_to_refuse_a_folder()
    {
        File.WriteAllText(Path.Join(_root, ".DS_Store"), "");
        using var site = new LogSite(LogPlace.SharedFolder, _ => FolderBackEnd.Open(_root));
        site.Take().Commit(0);
        File.WriteAllText(Path.Join(HeadFormat.PathIn(site.ShardFolder), ".DS_Store"), "");

        Assert.That(site.Take().Records, Is.EqualTo([0]));
    }

    [TestCase(52u, "nfs4")]
    [TestCase(53u, "fuse.sshfs")]
    [TestCase(5u, null)]
    public void A_network_file_system_is_known_by_its_mount(uint device, string? type)
    {
        string[] mounts =
        [
            "29 1 0:5 / / rw,relatime shared:1 - overlay nfs rw",
            @"301 29 0:52 / /mnt/our\040logs rw,relatime shared:160 master:2 - nfs4 files:/logs rw,vers=4.2",
            "302 29 0:53 / /mnt/far rw,nosuid - fuse.sshfs ada@far: rw,user_id=0",
        ];

        Assert.That(NetworkFileSystem.Holding(new FileId(0, device, Inode: 1), mounts), Is.EqualTo(type));
    }

    [Test]
    public void A_moved_store_goes_on_in_its_folder_and_leaves_alone_one_that_takes_its_place()
    {
        var (path, moved) = (Path.Join(_root, "logs"), Path.Join(_root, "moved"));
        using var site = new LogSite(LogPlace.SharedFolder, _ => FolderBackEnd.Open(path));
        var owner = site.Take().Commit(0);
        Directory.Move(path, moved);
        using var other = new LogSite(LogPlace.SharedFolder, _ => FolderBackEnd.Open(path));
        other.Take().Commit(100);

        owner.Commit(1, count: 20, length: 10_000);

        using var found = new LogSite(LogPlace.SharedFolder, _ => FolderBackEnd.Open(moved));
        Assert.That(found.Take().Records, Is.EqualTo(Enumerable.Range(0, 21)));
        Assert.That(other.Take().Records, Is.EqualTo([100]));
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
