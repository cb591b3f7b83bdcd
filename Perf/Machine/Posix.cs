using System.Globalization;
using System.Runtime.InteropServices;

namespace K2Fast.Perf;

internal enum Signal
{
    Quit = 3,
    Kill = 9,
    Terminate = 15,
    Continue = 18,
    Stop = 19,
}

/// <summary>The few calls to 64-bit Linux that the framework does not offer.</summary>
internal static partial class Posix
{
    public const short Readable = 1;

    /// <summary>All the time that a process has run, in threads that have ended too; zero once it is gone.</summary>
    public static TimeSpan CpuTimeOf(int process) =>
        GetCpuClock(process, out var clock) == 0 && GetTime(clock, out var time) == 0
            ? TimeSpan.FromSeconds(time.Seconds + (time.Nanoseconds / 1e9))
            : TimeSpan.Zero;

    public static long ResidentBytesOf(int process) =>
        long.Parse(File.ReadAllText($"/proc/{process}/statm").Split(' ')[1], CultureInfo.InvariantCulture)
            * Environment.SystemPageSize;

    public static long PeakResidentBytesOf(int process)
    {
        var line = File.ReadLines($"/proc/{process}/status").First(each => each.StartsWith("VmHWM:", StringComparison.Ordinal));
        return 1024 * long.Parse(line["VmHWM:".Length..^"kB".Length], CultureInfo.InvariantCulture);
    }

    [LibraryImport("libc", EntryPoint = "kill")]
    public static partial int Send(int process, Signal signal);

    [LibraryImport("libc", EntryPoint = "sync")]
    public static partial void WriteOutDirtyPages();

    [LibraryImport("libc", EntryPoint = "fdatasync")]
    public static partial int FlushData(SafeHandle file);

    [LibraryImport("libc", EntryPoint = "poll")]
    public static partial int Poll(Span<PollEntry> entries, nuint count, int milliseconds);

    [LibraryImport("libc", EntryPoint = "eventfd")]
    public static partial int CreateEvent(uint count, int flags);

    [LibraryImport("libc", EntryPoint = "eventfd_write")]
    public static partial int RaiseEvent(int descriptor, ulong count);

    [LibraryImport("libc", EntryPoint = "eventfd_read")]
    public static partial int ClearEvent(int descriptor, out ulong count);

    [LibraryImport("libc", EntryPoint = "clock_getcpuclockid")]
    private static partial int GetCpuClock(int process, out int clock);

    [LibraryImport("libc", EntryPoint = "clock_gettime")]
    private static partial int GetTime(int clock, out TimeSpec time);

    [StructLayout(LayoutKind.Sequential)]
    public readonly record struct PollEntry(int Descriptor, short Wanted, short Happened = 0);

    [StructLayout(LayoutKind.Sequential)]
    private readonly record struct TimeSpec(long Seconds, long Nanoseconds);
}
