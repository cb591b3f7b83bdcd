using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Simulator;

/// <summary>
/// One machine's disk, in memory and on one thread, with every choice drawn from <paramref name="random"/>. It outlives the
/// processes that use it. After <see cref="Crash"/> or <see cref="PowerLoss"/>, dispose the old data folder, which frees its
/// memory and can no longer touch the disk, and open a new one.
/// </summary>
/// <param name="random">The run's seeded source.</param>
/// <param name="schedule">Runs an action after so many nanoseconds, and never from within the call.</param>
internal sealed class SimulatedDisk(Random random, Action<long, Action> schedule) : IDisk, IFiles
{
    private readonly SortedList<string, SimulatedFolder> _folders = new(StringComparer.Ordinal);
    private readonly List<SimulatedWorker> _workers = [];
    private readonly long[] _counts = new long[Enum.GetValues<DiskEvent>().Length];
    private string? _stalledWorkers;
    private long _operationsToCrash = -1;
    private long _flushesToFailure = -1;
    private long _syncsToFailure = -1;
    private bool _isInBackground;
    private int _interruptedJobs;

    /// <summary>Files cannot grow past this in all. It may be set below what they hold; overwriting always works.</summary>
    public long Capacity { get; set; } = long.MaxValue;

    /// <summary>Reports endless free space, as if another program always took it a moment later.</summary>
    public bool OverstatesFreeSpace { get; set; }

    /// <summary>While it is set, one in so many bytes of every run reads wrong, and always the same ones.</summary>
    public int? DamageSpacing { get; set; }

    /// <summary>The path of a file that is there, but may not be opened.</summary>
    public string? FailsToOpen { get; set; }

    /// <summary>A job takes up to twice this.</summary>
    public long MaxDelay { get; set; } = 200 * Duration.Microsecond;

    public long UsedBytes => _folders.Values.Sum(folder => folder.Files.Values.Sum(content => (long)content.Length));

    public long Operations { get; private set; }

    /// <summary>Rises each time the process dies.</summary>
    public int Incarnation { get; private set; }

    /// <summary>Whether some job of this machine is in the midst of an <see cref="Interrupt"/>.</summary>
    public bool HasInterruptedJob => _interruptedJobs > 0;

    /// <summary>The path of every file, in order.</summary>
    public IEnumerable<string> Files =>
        _folders.SelectMany(folder => folder.Value.Files.Keys.Select(name => Path.Join(folder.Key, name)));

    /// <summary>How often something has occurred.</summary>
    public long this[DiskEvent kind] => _counts[(int)kind];

    /// <summary>
    /// The process dies, with each job in flight done in whole, in part or not at all. The kernel's cache lives on.
    /// </summary>
    public void Crash()
    {
        Count(DiskEvent.Crash);
        KillProcess();
    }

    /// <summary>As <see cref="Crash"/>, and then whatever was not synced is kept, dropped or torn by sector.</summary>
    public void PowerLoss()
    {
        Count(DiskEvent.PowerLoss);
        KillProcess();
        foreach (var folder in _folders.Values)
            folder.LosePower(random, Count);
    }

    /// <summary>
    /// Lets so many operations through, and throws <see cref="SimulatedCrashException"/> from the next. Whoever catches it calls
    /// <see cref="Crash"/> or <see cref="PowerLoss"/>. It is meant for recovery: call <see cref="CancelFaults"/>
    /// if that gets through.
    /// </summary>
    public void CrashAfter(long operations) => _operationsToCrash = operations;

    public void CancelCrash() => _operationsToCrash = -1;

    /// <summary>Lets so many writes to a log through, and fails the next. Later ones succeed.</summary>
    public void FailFlush(long after = 0) => _flushesToFailure = after;

    /// <summary>The same for the syncs of everything else: checkpoints, manifests and new segments.</summary>
    public void FailSync(long after = 0) => _syncsToFailure = after;

    /// <summary>Takes back the crash and the failures that were asked for and have not come yet.</summary>
    public void CancelFaults() => _operationsToCrash = _flushesToFailure = _syncsToFailure = -1;

    /// <summary>
    /// Holds up the workers whose names begin so: all, or a kind such as <c>flush</c>, or one, as in <c>flush-0002</c>.
    /// </summary>
    public void Stall(string workers = "") => _stalledWorkers = workers;

    public void Release()
    {
        _stalledWorkers = null;
        foreach (var worker in _workers)
            worker.Resume();
    }

    /// <summary>Runs what would have a thread of its own.</summary>
    public void RunInBackground(Action job)
    {
        _isInBackground = true;
        try
        {
            job();
        }
        finally
        {
            _isInBackground = false;
        }
    }

    /// <summary>Has something else happen in the middle of a background job. Anywhere else it does nothing.</summary>
    public void Interrupt(Action meanwhile)
    {
        // A crash that is due is meant for this job.
        if (!_isInBackground || _operationsToCrash >= 0)
            return;
        (_isInBackground, _interruptedJobs) = (false, _interruptedJobs + 1);
        meanwhile();
        (_isInBackground, _interruptedJobs) = (true, _interruptedJobs - 1);
    }

    public bool Has(string path) =>
        _folders.GetValueOrDefault(Path.GetDirectoryName(path) ?? "")?.Files.ContainsKey(Path.GetFileName(path)) == true;

    public void FlipByte(string path, long offset)
    {
        Count(DiskEvent.ByteFlipped);
        ContentOf(path).Bytes[(int)offset] ^= (byte)random.Next(1, 256);
    }

    public byte[] ReadAll(string path) => ContentOf(path).Bytes.ToArray();

    /// <summary>Creates or replaces a file from outside, durably.</summary>
    public void WriteAll(string path, ReadOnlySpan<byte> bytes)
    {
        var (folder, name) = Locate(path);
        if (!folder.Files.TryGetValue(name, out var content))
            folder.Move(null, name, content = new SimulatedContent());
        content.Replace(bytes);
        folder.Sync();
    }

    public IFolder OpenFolder(string folder) => _folders.TryGetValue(folder, out var found)
        ? new OpenSimulatedFolder(this, found)
        : throw new DirectoryNotFoundException($"{folder} is not a folder");

    public IReadOnlyList<string>? List(string folder)
    {
        BeginOperation();
        if (!_folders.TryGetValue(folder, out var found))
            return null;
        var children = _folders.Keys.Where(path => Path.GetDirectoryName(path.AsSpan()).SequenceEqual(folder))
            .Select(path => Path.GetFileName(path)).ToList();
        return children.Count == 0 ? [.. found.Files.Keys] : [.. found.Files.Keys.Concat(children).Order(StringComparer.Ordinal)];
    }

    public void CreateFolder(string folder)
    {
        BeginOperation();
        _folders.TryAdd(folder, new SimulatedFolder());
    }

    public void SyncFolder(string folder)
    {
        BeginOperation();
        FolderAt(folder).Sync();
    }

    public IDiskFile Create(string path, FileUse use)
    {
        BeginOperation();
        var (folder, name) = Locate(path);
        var content = new SimulatedContent();
        folder.Move(null, name, content);
        return new SimulatedFile(this, path, content, use);
    }

    public IDiskFile Open(string path, FileUse use)
    {
        BeginOperation();
        var content = path == FailsToOpen ? throw new IOException($"{path}: Permission denied") : ContentOf(path);
        if (use is FileUse.ReadDurable)
        {
            content.ForgetLostWrites();
            content.Sync();
        }

        return new SimulatedFile(this, path, content, use);
    }

    public void Rename(string path, string newPath)
    {
        BeginOperation();
        Count(DiskEvent.Rename);
        var (folder, name) = Locate(path);
        folder.Move(name, Path.GetFileName(newPath), ContentOf(path));
    }

    public void Delete(string path)
    {
        BeginOperation();
        var (folder, name) = Locate(path);
        if (!folder.Files.TryGetValue(name, out var content))
            return;
        Count(DiskEvent.Delete);
        folder.Move(name, null, content);
    }

    public long FreeBytes(string folder) =>
        Capacity == long.MaxValue || OverstatesFreeSpace ? long.MaxValue : Math.Max(Capacity - UsedBytes, 0);

    public ulong NewSalt() => (ulong)random.NextInt64();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake)
    {
        _workers.Add(new SimulatedWorker(this, name, wake));
        return _workers[^1];
    }

    internal void Count(DiskEvent kind) => _counts[(int)kind]++;

    internal void Later(Action action) => schedule(1 + random.NextInt64(MaxDelay), action);

    internal bool IsStalled(string worker) =>
        _stalledWorkers is not null && worker.StartsWith(_stalledWorkers, StringComparison.Ordinal);

    internal void BeginOperation()
    {
        Operations++;
        if (!IsDue(ref _operationsToCrash))
            return;
        Count(DiskEvent.CrashMidway);
        throw new SimulatedCrashException();
    }

    internal void RequireSpace(string path, long growth)
    {
        if (growth <= 0 || Capacity == long.MaxValue || UsedBytes + growth <= Capacity)
            return;
        Count(DiskEvent.NoSpace);
        throw new DiskFullException(path);
    }

    internal bool TakeSyncFailure(bool isFlush)
    {
        var fails = IsDue(ref isFlush ? ref _flushesToFailure : ref _syncsToFailure);
        if (isFlush)
            Count(fails ? DiskEvent.FailedFlush : DiskEvent.Flush);
        else if (fails)
            Count(DiskEvent.FailedSync);
        return fails;
    }

    private static bool IsDue(ref long countdown) => countdown >= 0 && countdown-- == 0;

    private void KillProcess()
    {
        foreach (var worker in _workers)
        {
            try
            {
                _operationsToCrash = random.Next(2) == 0 ? random.Next(3) : random.Next(12);
                worker.Work();
            }
            catch (SimulatedCrashException)
            {
                // The job got as far as it did.
            }

            worker.Kill();
        }

        _workers.Clear();
        _operationsToCrash = -1;
        Incarnation++;
        foreach (var folder in _folders.Values)
            folder.IsLocked = false;
    }

    private SimulatedFolder FolderAt(string path) =>
        _folders.GetValueOrDefault(path) ?? throw new IOException($"{path}: No such file or directory");

    private (SimulatedFolder Folder, string Name) Locate(string path) =>
        (FolderAt(Path.GetDirectoryName(path) ?? ""), Path.GetFileName(path));

    private SimulatedContent ContentOf(string path)
    {
        var (folder, name) = Locate(path);
        return folder.Files.GetValueOrDefault(name) ?? throw new IOException($"{path}: No such file or directory");
    }
}
