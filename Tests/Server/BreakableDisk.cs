using K2Fast.Storage;

namespace K2Fast.Tests.Server;

/// <summary>The real disk, except that writes to the log fail while it is broken.</summary>
internal sealed class BreakableDisk : IDisk
{
    private readonly LocalDisk _disk = new();
    private volatile bool _isBroken;
    private volatile bool _isFull;

    public bool IsBroken
    {
        get => _isBroken;
        set => _isBroken = value;
    }

    /// <summary>As on a file system that copies on write: not even allocated space can be written.</summary>
    public bool IsFull
    {
        get => _isFull;
        set => _isFull = value;
    }

    public IDiskFile Create(string path, FileUse use) => Wrap(_disk.Create(path, use), path, use);

    public IDiskFile Open(string path, FileUse use) => Wrap(_disk.Open(path, use), path, use);

    public IDisposable? TryLock(string folder) => _disk.TryLock(folder);

    public IReadOnlyList<string>? List(string folder) => _disk.List(folder);

    public void CreateFolder(string folder) => _disk.CreateFolder(folder);

    public void SyncFolder(string folder) => _disk.SyncFolder(folder);

    public void Rename(string path, string newPath) => _disk.Rename(path, newPath);

    public void Delete(string path) => _disk.Delete(path);

    public long FreeBytes(string folder) => _disk.FreeBytes(folder);

    public ulong NewSalt() => _disk.NewSalt();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => _disk.StartWorker(name, kind, wake);

    private IDiskFile Wrap(IDiskFile file, string path, FileUse use) =>
        use == FileUse.Flush ? new LogFile(this, file, path) : file;

    private sealed class LogFile(BreakableDisk disk, IDiskFile file, string path) : IDiskFile
    {
        public long Length => file.Length;

        public int Read(long offset, Span<byte> bytes) => file.Read(offset, bytes);

        public void Write(long offset, ReadOnlySpan<byte> bytes)
        {
            if (disk.IsBroken)
                throw new IOException($"{path}: Input/output error");
            if (disk.IsFull)
                throw new DiskFullException(path);
            file.Write(offset, bytes);
        }

        public void Sync() => file.Sync();

        public void Dispose() => file.Dispose();
    }
}
