using System.Collections.Concurrent;
using System.Diagnostics;
using K2Fast.Protocol;
using K2Fast.Storage;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Storage;

[TestFixture(true)]
[TestFixture(false)]
internal sealed class LocalDiskTests(bool mayBypassCache) : IDisposable
{
    private readonly LocalDisk _disk = new(mayBypassCache);
    private readonly MemoryBudget _budget = new(long.MaxValue);
    private readonly AutoResetEvent _woken = new(false);
    private string _root = "";
    private DataFolder? _folder;
    private IShardLog _log = null!;

    private static long Now => (long)Stopwatch.GetElapsedTime(0).TotalNanoseconds;

    [SetUp]
    public void MakeFolder() => _root = Directory.CreateTempSubdirectory("k2fast-log-").FullName;

    [TearDown]
    public void RemoveFolder()
    {
        _folder?.Dispose();
        _folder = null;
        Directory.Delete(_root, recursive: true);
        Assert.That(_budget.Used, Is.Zero);
    }

    public void Dispose() => _woken.Dispose();

    [Test]
    public void Records_from_empty_to_the_largest_come_back_after_a_restart()
    {
        Start();
        var random = new Random(1);
        int[] lengths = [0, 1, 4056, 4057, 200_000, Records.MaxBytes, 7];
        var records = lengths.Select(length => new byte[length]).ToList();
        foreach (var record in records)
        {
            random.NextBytes(record);
            Commit(record);
        }

        Assert.That(ChecksumsOf(Start()), Is.EqualTo(ChecksumsOf(records)));
    }

    [TestCase(512)]
    [TestCase(4096)]
    public void Checkpoints_replace_the_log_and_its_segments_are_used_again(int blockBytes)
    {
        Start(LogSettings.Tiny with { BlockBytes = blockBytes, SmallestSegmentBytes = 32 * 1024 });
        for (byte round = 1; round <= 4; round++)
        {
            while (!_log.IsCheckpointDue)
                Commit(new byte[10_000]);
            var checkpoint = _log.BeginCheckpoint();
            checkpoint.Append(1)[0] = round;
            checkpoint.Finish();
        }

        while (!_log.IsCheckpointDue)
            Commit([9]);

        var records = Start();
        _folder!.Dispose();
        Assert.That(records.Select(record => record[0]).Distinct(), Is.SubsetOf(new byte[] { 4, 9 }).And.Contains(4));
        Assert.That(FolderVerifier.Verify(_disk, _root), Is.Empty);
    }

    [Test]
    public void Cores_that_sleep_until_woken_share_the_log_and_many_shards_recover_from_it_side_by_side()
    {
        const int Shards = 16, Cores = 3, Turns = 150;
        RecordList[] written = [.. Enumerable.Range(0, Shards).Select(_ => new RecordList())];
        AutoResetEvent[] bells = [.. Enumerable.Range(0, Cores).Select(_ => new AutoResetEvent(false))];
        _folder = DataFolder.Open(_disk, _root, Shards, Cores, 42, new LogSettings());
        var logs = _folder.OpenLogs(written, shard => shard % Cores, core => () => bells[core].Set(), _budget);
        void RunCore(int core)
        {
            var random = new Random(core);
            for (var turn = 0; turn < Turns; turn++)
            {
                // In all it is more than two batches of recovery.
                var (shard, record) = (core + (Cores * random.Next(Shards / Cores)), new byte[turn % 25 == 0 ? 1 << 20 : 50]);
                random.NextBytes(record);
                written[shard].Add(record);
                Commit(record, logs[shard], _folder.Cores[core], bells[core]);
            }
        }

        Task.WaitAll(Enumerable.Range(0, Cores).Select(core => Task.Factory.StartNew(
            () => RunCore(core), CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default)));
        _folder.Dispose();
        Array.ForEach(bells, bell => bell.Dispose());

        var recovered = Array.ConvertAll(written, _ => new RecordList());
        (_folder = Open(_root)).OpenLogs(recovered, _ => 0, _ => () => { }, _budget, threads: 4);
        Assert.That(recovered.Select(ChecksumsOf), Is.EqualTo(written.Select(ChecksumsOf)));
    }

    [Test]
    public void Shards_recover_side_by_side_only_while_there_is_memory_to_spare([Values] bool hasRoomAtFirst)
    {
        const int Shards = 2, Count = 48, RecordBytes = 512 * 1024;
        _folder = DataFolder.Open(_disk, _root, Shards, 1, 42, new LogSettings());
        var logs = _folder.OpenLogs([new RecordList(), new RecordList()], _ => 0, _ => () => _woken.Set(), _budget);
        for (var number = 0; number < Count; number++)
            Commit([(byte)number, .. new byte[RecordBytes]], logs[number % Shards], _folder.Cores[0], _woken);
        _folder.Dispose();

        var budget = new MemoryBudget(hasRoomAtFirst ? long.MaxValue : 0);
        var sink = new FillingSink(budget);
        (_folder = Open(_root)).OpenLogs([sink, sink], _ => 0, _ => () => { }, budget, threads: Shards);

        var inOrder = Enumerable.Range(0, Count).ToList();
        Assert.That(sink.Applied.OrderBy(number => number % Shards), Is.EqualTo(inOrder.OrderBy(number => number % Shards)));
        if (!hasRoomAtFirst)
        {
            Assert.That(sink.Applied, Is.EqualTo(inOrder));
            Assert.That(budget.Peak, Is.LessThan(8 * RecordBytes));
        }
    }

    [Test]
    public void A_flush_goes_to_a_file_that_the_kernel_syncs_on_every_write()
    {
        const int DataSync = 0x1000;
        Start();
        Commit([1]);

        var segment = Path.Join(Path.GetFileName(_root), "log", "000000000001.log");
        var flags = OpenFlagsOf(segment);
        Assert.That(flags, Is.Not.Empty);
        Assert.That(flags.Select(flag => flag & DataSync), Is.All.EqualTo(DataSync));
        if (!mayBypassCache)
            Assert.That(flags.Select(flag => flag & DiskCalls.Direct), Is.All.Zero);
    }

    [Test]
    public void Flushing_allocates_nothing_on_the_loop()
    {
        Start(new LogSettings { SmallestSegmentBytes = 4 << 20 });
        var record = new byte[300];
        for (var warmUp = 0; warmUp < 20; warmUp++)
            Commit(record);

        var before = GC.GetAllocatedBytesForCurrentThread();
        for (var flush = 0; flush < 200; flush++)
            Commit(record);
        Assert.That(GC.GetAllocatedBytesForCurrentThread() - before, Is.Zero);
    }

    [Test]
    public void A_folder_in_use_is_refused_to_a_second_node_and_to_the_verifier()
    {
        Start();
        Assert.That(() => Open(_root), Throws.TypeOf<StorageException>().With.Message.Contains("one process"));
        Assert.That(
            () => FolderVerifier.Verify(_disk, _root), Throws.TypeOf<StorageException>().With.Message.Contains("one process"));
    }

    [Test]
    public void A_store_in_use_is_refused_to_another_host()
    {
        Start();

        // As with NFS, the other host has a folder of its own to lock, with the same files in it.
        var elsewhere = Directory.CreateDirectory(Path.Join(_root, "elsewhere")).FullName;
        Process.Start("ln", [Path.Join(_root, StoreFolder.ManifestName), elsewhere]).WaitForExit();

        Assert.That(() => Open(elsewhere), Throws.TypeOf<StorageException>().With.Message.Contains("one process"));
        Assert.That(() => FolderVerifier.Verify(_disk, elsewhere), Throws.Exception.With.Message.Contains("one process"));
    }

    [Test]
    public void A_store_that_another_host_is_creating_is_refused()
    {
        using var folder = _disk.OpenFolder(_root);
        using var creating = folder.TryLockFile(Path.Join(_root, "k2fast.store.new"), LockUse.Create);

        Assert.That(() => Open(_root), Throws.TypeOf<StorageException>().With.Message.Contains("one process"));
    }

    [Test]
    public async Task A_folder_in_use_is_refused_to_the_first_release_which_takes_flock_on_it()
    {
        Start();

        Assert.That((await K2FastProcess.RunToolAsync("flock", ["--nonblock", _root, "true"], [])).ExitCode, Is.EqualTo(1));
    }

    [Test]
    public void Litter_does_not_keep_a_store_from_being_made_or_opened(
        [Values(".DS_Store", "._data", "lost+found", ".gitkeep")] string name)
    {
        File.WriteAllText(Path.Join(_root, name), "");
        Start();
        Commit([1]);
        File.WriteAllText(Path.Join(_root, "shard-0000", name), "");

        Assert.That(Start(), Has.Count.EqualTo(1));
    }

    [TestCase("rm -r log")]
    [TestCase("mv log old")]
    [TestCase("mv log old && cp -r old log")]
    [TestCase("cd log && cp 000000000001.log copy && mv copy 000000000001.log")]
    public void No_flush_counts_once_a_start_would_not_find_its_file(string command)
    {
        Start();
        Commit([1]);
        var durable = _log.Durable;

        Process.Start(new ProcessStartInfo("sh", ["-c", command]) { WorkingDirectory = _root })!.WaitForExit();

        Assert.That(() => Commit([2]), Throws.TypeOf<StorageException>().With.Message.Contains("/log"));
        Assert.That(_log.Durable, Is.EqualTo(durable));
    }

    [Test]
    public void A_folder_of_other_files_is_refused_and_left_alone()
    {
        var notes = Path.Join(_root, "notes.txt");
        File.WriteAllText(notes, "mine");
        Assert.That(() => Open(_root), Throws.TypeOf<StorageException>().With.Message.Contains("notes.txt"));
        Assert.That(() => Open(notes), Throws.TypeOf<StorageException>().With.Message.Contains("is a file"));
        Assert.That(() => Open(Path.Join(notes, "data")), Throws.TypeOf<StorageException>().With.Message.Contains("is a file"));
        Assert.That(Directory.GetFileSystemEntries(_root), Is.EqualTo([notes]));
    }

    [Test]
    public void A_missing_shard_folder_is_noticed_while_the_store_is_open_and_is_damage_afterwards()
    {
        Start();
        Directory.Delete(Path.Join(_root, "shard-0000"), recursive: true);

        Assert.That(_folder!.Top.FindNewPath, Throws.TypeOf<StoreGoneException>());
        Assert.That(() => Start(), Throws.TypeOf<StorageException>().With.Message.Match("shard-0000.*missing"));
    }

    private static List<uint> ChecksumsOf(List<byte[]> records) => records.ConvertAll(record => Crc32C.Of(record));

    /// <summary>It sleeps until woken, with no ticks, so a lost wake-up fails the test.</summary>
    private static void Commit(byte[] record, IShardLog log, CoreLog core, AutoResetEvent woken)
    {
        record.CopyTo(log.Append(record.Length));
        log.Flush();
        core.HandIn();
        for (log.Poll(Now); log.Durable < log.End; log.Poll(Now))
        {
            if (!woken.WaitOne(TimeSpan.FromSeconds(60)))
                Assert.Fail("The log never woke its loop.");
        }
    }

    private static List<int> OpenFlagsOf(string pathEnd)
    {
        var flags = new List<int>();
        foreach (var link in Directory.GetFileSystemEntries("/proc/self/fd"))
        {
            if (new FileInfo(link).LinkTarget?.EndsWith(pathEnd, StringComparison.Ordinal) != true)
                continue;
            var line = File.ReadLines($"/proc/self/fdinfo/{Path.GetFileName(link)}")
                .First(line => line.StartsWith("flags:", StringComparison.Ordinal));
            flags.Add(Convert.ToInt32(line["flags:".Length..].Trim(), 8));
        }

        return flags;
    }

    private DataFolder Open(string path, LogSettings? settings = null) =>
        DataFolder.Open(_disk, path, 1, 1, 42, settings ?? new());

    private RecordList Start(LogSettings? settings = null)
    {
        _folder?.Dispose();
        _folder = Open(_root, settings);
        var records = new RecordList();
        _log = _folder.OpenLogs([records], _ => 0, _ => () => _woken.Set(), _budget)[0];
        return records;
    }

    private void Commit(byte[] record) => Commit(record, _log, _folder!.Cores[0], _woken);

    /// <summary>Notes the first byte of each record. From the first record on, the budget has no room.</summary>
    private sealed class FillingSink(MemoryBudget budget) : IRecordSink
    {
        public ConcurrentQueue<int> Applied { get; } = [];

        public void Apply(ReadOnlySpan<byte> record)
        {
            budget.Limit = 0;
            Applied.Enqueue(record[0]);
        }
    }
}
