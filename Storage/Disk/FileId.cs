using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace K2Fast.Storage;

/// <summary>Tells a file or folder from every other, whatever it is called, for as long as it is open.</summary>
internal readonly record struct FileId(uint DeviceMajor, uint DeviceMinor, ulong Inode)
{
    private const int EmptyNameIsTheFile = 0x1000;

    /// <summary>Asking for a file's times as well would make the kernel update them on the next write.</summary>
    private const int OnlyTheInode = 0x100;

    public static FileId Of(SafeFileHandle file, string path) =>
        Of(file, "", path) ?? throw DiskCalls.Failure(path, DiskCalls.NoSuchFile);

    /// <summary>Null if there is no such name.</summary>
    public static FileId? Of(SafeFileHandle folder, string name, string path)
    {
        if (DiskCalls.Status(folder, name, EmptyNameIsTheFile, OnlyTheInode, out var status) == 0)
            return new FileId(status.DeviceMajor, status.DeviceMinor, status.Inode);
        var error = DiskCalls.LastError;
        return error is not (DiskCalls.NoSuchFile or DiskCalls.NotAFolder or DiskCalls.DeletedByAnotherHost)
            ? throw DiskCalls.Failure(path, error)
            : null;
    }
}

/// <summary>The kernel's <c>struct statx</c>, which is the same on every architecture.</summary>
[StructLayout(LayoutKind.Explicit, Size = 256)]
internal readonly record struct FileStatus(
    [field: FieldOffset(32)] ulong Inode, [field: FieldOffset(136)] uint DeviceMajor, [field: FieldOffset(140)] uint DeviceMinor);
