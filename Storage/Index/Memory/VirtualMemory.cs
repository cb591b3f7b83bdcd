using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>What the index asks of the kernel. Advice that is not taken changes no result.</summary>
internal static unsafe partial class VirtualMemory
{
    public const int HugePageBytes = 2 * 1024 * 1024;

    private const int ReadAndWrite = 0x1 | 0x2;
    private const int PrivateAndAnonymous = 0x02 | 0x20;
    private const int AdviseDontNeed = 4;
    private const int AdviseHugePage = 14;
    private const int AdviseNoHugePage = 15;

    /// <summary>Address space of the size and alignment of a huge page. It is not resident until it is written.</summary>
    public static byte* MapChunk()
    {
        if (!OperatingSystem.IsLinux())
            return (byte*)NativeMemory.AlignedAlloc(HugePageBytes, HugePageBytes);

        var start = Map(null, 2 * HugePageBytes, ReadAndWrite, PrivateAndAnonymous, -1, 0);
        if ((nint)start == -1)
            throw new InsufficientMemoryException($"cannot map memory for the index: {Marshal.GetLastPInvokeErrorMessage()}");

        // Mappings grow downwards, so the highest aligned part tends to touch the last chunk, and the kernel joins the two.
        var chunk = AlignDown(start + HugePageBytes, HugePageBytes);
        _ = Unmap(start, (nuint)(chunk - start));
        if (chunk < start + HugePageBytes)
            _ = Unmap(chunk + HugePageBytes, (nuint)(start + HugePageBytes - chunk));
        return chunk;
    }

    public static void UnmapChunk(byte* chunk)
    {
        if (OperatingSystem.IsLinux())
            _ = Unmap(chunk, HugePageBytes);
        else
            NativeMemory.AlignedFree(chunk);
    }

    public static void AllowHugePage(byte* chunk, bool isAllowed)
    {
        if (OperatingSystem.IsLinux())
            _ = Advise(chunk, HugePageBytes, isAllowed ? AdviseHugePage : AdviseNoHugePage);
    }

    /// <summary>Gives the kernel back the pages that lie wholly inside the range. Their contents are lost.</summary>
    public static void Discard(byte* start, int bytes)
    {
        var pageBytes = Environment.SystemPageSize;
        var from = AlignDown(start + pageBytes - 1, pageBytes);
        var to = AlignDown(start + bytes, pageBytes);
        if (OperatingSystem.IsLinux() && from < to)
            _ = Advise(from, (nuint)(to - from), AdviseDontNeed);
    }

    private static byte* AlignDown(byte* address, int alignment) => (byte*)((nint)address & -alignment);

    [LibraryImport("libc", EntryPoint = "mmap", SetLastError = true)]
    private static partial byte* Map(byte* address, nuint bytes, int protection, int flags, int file, nint offset);

    [LibraryImport("libc", EntryPoint = "munmap")]
    private static partial int Unmap(byte* address, nuint bytes);

    [LibraryImport("libc", EntryPoint = "madvise")]
    private static partial int Advise(byte* address, nuint bytes, int advice);
}
