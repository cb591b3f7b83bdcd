namespace K2Fast.Storage;

/// <summary>The machine's own file systems, on Linux.</summary>
/// <param name="mayBypassCache">Whether the log uses O_DIRECT where the file system allows it. It is as durable without.</param>
internal sealed class LocalDisk(bool mayBypassCache = true) : IDisk
{
    /// <summary>Unlike <see cref="File.Exists"/>, it allocates nothing, and takes no failure for an answer.</summary>
    public static bool Exists(string path) =>
        DiskCalls.Access(path, 0) == 0
        || (DiskCalls.LastError is var error and not DiskCalls.NoSuchFile ? throw DiskCalls.Failure(path, error) : false);

    public IDisposable? TryLock(string folder)
    {
        var file = new LocalFile(folder, FileUse.Read);
        if (file.TryLock())
            return file;
        file.Dispose();
        return null;
    }

    public IReadOnlyList<string>? List(string folder) => Directory.Exists(folder)
        ? Guard(folder, () => new DirectoryInfo(folder).GetFileSystemInfos()).Select(entry => entry.Name)
            .Order(StringComparer.Ordinal).ToList()
        : null;

    public void CreateFolder(string folder)
    {
        folder = Path.TrimEndingDirectorySeparator(Path.GetFullPath(folder));
        if (Directory.Exists(folder) || Path.GetDirectoryName(folder) is not { } parent)
            return;
        if (File.Exists(folder))
            throw new IOException($"{folder} is a file, not a folder");

        CreateFolder(parent);
        Guard(folder, () => Directory.CreateDirectory(folder));
        SyncFolder(parent);
    }

    public void SyncFolder(string folder)
    {
        using var file = new LocalFile(folder, FileUse.Read);
        file.Sync();
    }

    public IDiskFile Create(string path, FileUse use) => new LocalFile(path, use, create: true, mayBypassCache);

    public IDiskFile Open(string path, FileUse use) => new LocalFile(path, use, create: false, mayBypassCache);

    public void Rename(string path, string newPath)
    {
        if (DiskCalls.Rename(path, newPath) != 0)
            throw DiskCalls.Failure(path, DiskCalls.LastError);
    }

    public void Delete(string path)
    {
        if (DiskCalls.Unlink(path) != 0 && DiskCalls.LastError != DiskCalls.NoSuchFile)
            throw DiskCalls.Failure(path, DiskCalls.LastError);
    }

    public long FreeBytes(string folder)
    {
        // A file system without a limit, such as ramfs, reports no size at all.
        var drive = new DriveInfo(Path.GetFullPath(folder));
        return Guard(folder, () => drive.TotalSize == 0 ? long.MaxValue : drive.AvailableFreeSpace);
    }

    public ulong NewSalt()
    {
        // A GUID's bits come from the kernel, without the cost of loading a cryptography library at start-up.
        var random = Guid.NewGuid().ToByteArray();
        return BitConverter.ToUInt64(random) ^ BitConverter.ToUInt64(random, sizeof(ulong));
    }

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => new LocalWorker(name, kind, wake);

    private static T Guard<T>(string path, Func<T> call)
    {
        try
        {
            return call();
        }
        catch (UnauthorizedAccessException failure)
        {
            throw new IOException($"{path}: Permission denied", failure);
        }
    }
}
