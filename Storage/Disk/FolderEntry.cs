using Microsoft.Win32.SafeHandles;

namespace K2Fast.Storage;

/// <summary>A name inside a folder that is held open. Looking it up allocates nothing.</summary>
/// <param name="Name">Relative to <paramref name="Folder"/>.</param>
/// <param name="Path">For messages.</param>
internal readonly record struct FolderEntry(SafeFileHandle Folder, string Name, string Path)
{
    private const int OwnerReadsAndWrites = 0b110_000_000;

    /// <summary>What the name leads to now, or null if nothing. Any other failure is an exception.</summary>
    public FileId? Find() => FileId.Of(Folder, Name, Path);

    public SafeFileHandle Open(int flags)
    {
        var descriptor = DiskCalls.Open(Folder, Name, flags | DiskCalls.CloseOnExec, OwnerReadsAndWrites);
        return descriptor >= 0
            ? new SafeFileHandle(descriptor, ownsHandle: true)
            : throw DiskCalls.Failure(Path, DiskCalls.LastError);
    }
}
