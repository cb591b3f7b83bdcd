using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace K2Fast.Storage;

/// <summary>
/// A folder on Linux that is held open, and the only way to a store's files. Every path begins with the one that the folder was
/// opened by, but only the rest is looked up, from the open folder. So a node keeps to its own files when the folder is moved,
/// and can never touch those of another store that takes its place.
/// </summary>
internal sealed class LocalFolder : IFolder
{
    private const int EveryoneMayUse = 0b111_111_111;
    private const int RemoveAFolder = 0x200;
    private const int NameInListing = 19;

    private readonly SafeFileHandle _handle;
    private readonly string _path;
    private readonly string _fullPath;
    private readonly bool _mayBypassCache;

    /// <exception cref="DirectoryNotFoundException">The path leads to no folder.</exception>
    public LocalFolder(string path, bool mayBypassCache = true)
    {
        var descriptor = DiskCalls.Open(path, DiskCalls.OnlyAFolder | DiskCalls.CloseOnExec, 0);
        if (descriptor < 0)
        {
            throw DiskCalls.LastError is var error and not (DiskCalls.NoSuchFile or DiskCalls.NotAFolder)
                ? DiskCalls.Failure(path, error)
                : new DirectoryNotFoundException($"{path} is not a folder");
        }

        _handle = new SafeFileHandle(descriptor, ownsHandle: true);
        (_path, _mayBypassCache) = (path, mayBypassCache);
        _fullPath = Path.IsPathRooted(path) ? path : Path.Join(Environment.CurrentDirectory, path);
    }

    public FileId Id => FileId.Of(_handle, _path);

    public FolderEntry EntryAt(string path)
    {
        if (!path.StartsWith(_path, StringComparison.Ordinal))
            throw new ArgumentException($"{path} is not in {_path}.", nameof(path));
        return new FolderEntry(_handle, path[_path.Length..].TrimStart('/') is { Length: > 0 } name ? name : ".", path);
    }

    public bool Exists(string path) => EntryAt(path).Find() is not null;

    public string? FindNewPath() => FileId.Of(_handle, _fullPath, _path) == Id
        ? null
        : new FileInfo($"/proc/self/fd/{_handle.DangerousGetHandle()}").LinkTarget ?? "an unknown place";

    public IDisposable? TryLock() => FileLock.TryLockFolder(EntryAt(_path));

    public IDisposable? TryLockFile(string path, LockUse use) => FileLock.TryLockFile(EntryAt(path), use);

    public IReadOnlyList<string>? List(string folder)
    {
        var entry = EntryAt(folder);
        var descriptor = DiskCalls.Open(_handle, entry.Name, DiskCalls.OnlyAFolder | DiskCalls.CloseOnExec, 0);
        if (descriptor < 0)
            return DiskCalls.LastError is DiskCalls.NoSuchFile or DiskCalls.NotAFolder ? null : throw Failure(folder);

        using var opened = new SafeFileHandle(descriptor, ownsHandle: true);
        var listing = DiskCalls.OpenListing(opened);
        if (listing == 0)
            throw Failure(folder);

        // The listing owns the descriptor now.
        opened.SetHandleAsInvalid();
        try
        {
            var names = new List<string>();
            while (DiskCalls.NextListed(listing) is not 0 and var listed)
                names.Add(Marshal.PtrToStringUTF8(listed + NameInListing)!);
            return DiskCalls.LastError == 0
                ? [.. names.Where(name => name is not ("." or "..")).Order(StringComparer.Ordinal)]
                : throw Failure(folder);
        }
        finally
        {
            _ = DiskCalls.CloseListing(listing);
        }
    }

    public void CreateFolder(string folder)
    {
        if (DiskCalls.MakeFolder(_handle, EntryAt(folder).Name, EveryoneMayUse) != 0 && DiskCalls.LastError != DiskCalls.Exists)
            throw Failure(folder);
        SyncFolder(Path.Join(folder, ".."));
    }

    /// <summary>Deletes a folder that holds only files.</summary>
    public void DeleteFolder(string folder)
    {
        foreach (var name in List(folder) ?? [])
            Delete(Path.Join(folder, name));
        Unlink(folder, RemoveAFolder);
    }

    public void SyncFolder(string folder)
    {
        using var file = new LocalFile(EntryAt(folder), FileUse.Read);
        file.Sync();
    }

    public IDiskFile Create(string path, FileUse use) => new LocalFile(EntryAt(path), use, create: true, _mayBypassCache);

    public IDiskFile Open(string path, FileUse use) => new LocalFile(EntryAt(path), use, create: false, _mayBypassCache);

    public void Rename(string path, string newPath)
    {
        if (DiskCalls.Rename(_handle, EntryAt(path).Name, _handle, EntryAt(newPath).Name) != 0)
            throw Failure(path);
    }

    public void Delete(string path) => Unlink(path, flags: 0);

    public long FreeBytes(string folder)
    {
        using var opened = EntryAt(folder).Open(DiskCalls.OnlyAFolder);
        if (DiskCalls.VolumeStatus(opened, out var volume) != 0)
            throw Failure(folder);

        // A file system without a limit, such as ramfs, reports no size at all.
        return volume.Blocks == 0 ? long.MaxValue : volume.AvailableBlocks * volume.BlockBytes;
    }

    public ulong NewSalt() => LocalDisk.NewSalt();

    public IDiskWorker StartWorker(string name, WorkerKind kind, Action wake) => new LocalWorker(name, kind, wake);

    public void Dispose() => _handle.Dispose();

    private static IOException Failure(string path) => DiskCalls.Failure(path, DiskCalls.LastError);

    private void Unlink(string path, int flags)
    {
        if (DiskCalls.Unlink(_handle, EntryAt(path).Name, flags) != 0 && DiskCalls.LastError != DiskCalls.NoSuchFile)
            throw Failure(path);
    }
}

/// <summary>The C library's <c>struct statvfs</c>, on 64-bit Linux.</summary>
[StructLayout(LayoutKind.Explicit, Size = 112)]
internal readonly record struct VolumeStatus(
    [field: FieldOffset(8)] long BlockBytes, [field: FieldOffset(16)] long Blocks, [field: FieldOffset(32)] long AvailableBlocks);
