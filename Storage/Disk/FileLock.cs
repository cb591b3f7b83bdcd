using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace K2Fast.Storage;

/// <summary>The kernel's locks, which end with their process. Each call returns null if another holds the lock.</summary>
internal static class FileLock
{
    private const int AloneOrFail = 2 | 4;
    private const int UnlockFolder = 8;

    /// <summary>F_OFD_SETLK. Unlike a plain POSIX lock, it does not end when the process closes the file elsewhere.</summary>
    private const int SetRangeLock = 37;

    private const short Shared = 0, Exclusive = 1, Unlocked = 2;

    /// <summary>Past the file's end, since SMB would refuse the holder's own reads and writes of a locked range.</summary>
    private const long LockedByte = 1L << 30;

    /// <summary>Only processes on this host see it.</summary>
    public static IDisposable? TryLockFolder(FolderEntry folder) => TryHold(
        folder, DiskCalls.OnlyAFolder,
        file => DiskCalls.Lock(file, AloneOrFail), file => DiskCalls.Lock(file, UnlockFolder));

    /// <summary>A network file system passes it on to its server, so other hosts see it too.</summary>
    public static IDisposable? TryLockFile(FolderEntry entry, LockUse use) => TryHold(
        entry,
        use == LockUse.Read ? DiskCalls.ReadOnly : DiskCalls.ReadWrite | (use == LockUse.Create ? DiskCalls.Create : 0),
        file => SetRange(file, use == LockUse.Read ? Shared : Exclusive), file => SetRange(file, Unlocked));

    private static int SetRange(SafeFileHandle file, short type) =>
        DiskCalls.Control(file, SetRangeLock, new LockRange(type, Whence: 0, LockedByte, Length: 1, Process: 0));

    private static Held? TryHold(FolderEntry entry, int flags, Func<SafeFileHandle, int> take, Func<SafeFileHandle, int> release)
    {
        var file = entry.Open(flags);
        if (take(file) == 0)
            return new Held(file, release);

        var error = DiskCalls.LastError;
        file.Dispose();
        return error is DiskCalls.WouldBlock or DiskCalls.AccessDenied
            ? null
            : throw new IOException($"{entry.Path} cannot be locked: {Marshal.GetPInvokeErrorMessage(error)}");
    }

    private sealed class Held(SafeFileHandle file, Func<SafeFileHandle, int> release) : IDisposable
    {
        public void Dispose()
        {
            // Closing is not enough: a child process that is just starting shares the descriptor.
            if (!file.IsClosed)
                _ = release(file);
            file.Dispose();
        }
    }
}

/// <summary>The kernel's <c>struct flock</c>, on 64-bit Linux.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct LockRange(short Type, short Whence, long Start, long Length, int Process);
