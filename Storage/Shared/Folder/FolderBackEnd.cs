namespace K2Fast.Storage;

/// <summary>
/// A folder that processes on one host share. Nothing in it is ever locked, so a frozen process holds up no other. A segment that
/// takes flushes has an empty file beside it, its permit, and a flush counts only if the permit is still there afterwards.
/// </summary>
internal sealed class FolderBackEnd : ILogBackEnd
{
    private readonly LocalDisk _disk = new();

    private FolderBackEnd(string path) => Location = path;

    public string Location { get; }

    public static FolderBackEnd Open(string path)
    {
        if (path.Length == 0)
            throw new IOException("the folder's path is empty");

        var backEnd = new FolderBackEnd(path);
        backEnd._disk.CreateFolder(path);
        var names = backEnd.List(path) ?? [];
        if (!LocalDisk.Exists(HeadFormat.PathIn(path)) && names.Any(name => name != "lost+found" && !FolderHead.IsDraft(name)))
            throw new IOException($"{path} is not empty, and is not a cluster's log store or has lost its head");
        return backEnd;
    }

    public IHead OpenHead(string folder) => new FolderHead(_disk, folder);

    public void Fence(string path) => _disk.Delete(PermitOf(path));

    public IReadOnlyList<string>? List(string folder) => _disk.List(folder);

    public void SyncFolder(string folder) => _disk.SyncFolder(folder);

    public IDiskFile Create(string path, FileUse use) => _disk.Create(path, use);

    public IDiskFile Open(string path, FileUse use)
    {
        var isRead = use is FileUse.Read or FileUse.ReadDurable;
        try
        {
            if (isRead && path.EndsWith(ShardFolder.SegmentSuffix, StringComparison.Ordinal))
                return new UncachedFile(_disk.Open(path, FileUse.WriteBlocks), syncsReads: use == FileUse.ReadDurable);
            if (use != FileUse.Flush)
                return _disk.Open(path, use);

            _disk.Create(PermitOf(path), FileUse.Write).Dispose();
            return new PermittedFile(_disk.Open(path, use), path, PermitOf(path));
        }
        catch (IOException) when (!LocalDisk.Exists(path))
        {
            throw isRead ? new DamageException(path, 0, "the file is missing") : Swept(path);
        }
    }

    public void Rename(string path, string newPath)
    {
        Fence(path);
        try
        {
            _disk.Rename(path, newPath);
        }
        catch (IOException) when (!LocalDisk.Exists(path))
        {
            throw Swept(path);
        }
    }

    public void Delete(string path)
    {
        Fence(path);
        _disk.Delete(path);
    }

    public long FreeBytes(string folder) => _disk.FreeBytes(folder);

    public ulong NewSalt() => _disk.NewSalt();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => _disk.StartWorker(name, kind, wake);

    public void Dispose()
    {
        // It keeps nothing open.
    }

    private static string PermitOf(string path) => path + ".permit";

    /// <summary>Only a later owner deletes a file that this one is about to write.</summary>
    private static FencedWriteException Swept(string path) => new(path);

    private sealed class PermittedFile(IDiskFile file, string path, string permit) : IDiskFile
    {
        public long Length => file.Length;

        public int Read(long offset, Span<byte> bytes) => file.Read(offset, bytes);

        public void Write(long offset, ReadOnlySpan<byte> bytes)
        {
            file.Write(offset, bytes);
            if (!LocalDisk.Exists(permit))
                throw new FencedWriteException(path);
        }

        public void Sync() => file.Sync();

        public void Dispose() => file.Dispose();
    }
}
