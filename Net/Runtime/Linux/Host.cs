using System.Runtime.InteropServices;

namespace K2Fast.Runtime;

/// <summary>What the operating system allows this process.</summary>
internal static class Host
{
    private const int MostCpus = 8192;
    private const int CallingThread = 0;
    private const int SetTimerSlack = 29;
    private const int OpenFiles = 7;

    public static bool IsSupported =>
        OperatingSystem.IsLinux() && RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64;

    /// <summary>The CPUs that the process may run on, or none if the system will not say.</summary>
    public static int[] AllowedCpus()
    {
        var mask = new byte[MostCpus / 8];
        if (Libc.GetAffinity(Environment.ProcessId, mask.Length, mask) != 0)
            return [];
        return [.. Enumerable.Range(0, MostCpus).Where(cpu => (mask[cpu / 8] & (1 << (cpu % 8))) != 0)];
    }

    public static bool TryPinThread(int cpu)
    {
        var mask = new byte[MostCpus / 8];
        mask[cpu / 8] = (byte)(1 << (cpu % 8));
        return Libc.SetAffinity(CallingThread, mask.Length, mask) == 0;
    }

    /// <summary>Lets the calling thread run wherever the process may, and not only where the one that made it did.</summary>
    public static void UnpinThread()
    {
        var mask = new byte[MostCpus / 8];
        if (Libc.GetAffinity(Environment.ProcessId, mask.Length, mask) == 0)
            _ = Libc.SetAffinity(CallingThread, mask.Length, mask);
    }

    /// <summary>By default the kernel may let a thread's timers run 50 µs late. If it refuses, they just stay that way.</summary>
    public static void SharpenThreadTimers() => _ = Libc.ProcessControl(SetTimerSlack, 1, 0, 0, 0);

    /// <summary>Gives back freed memory that glibc would keep: megabytes of the JIT compiler's, and old buffers.</summary>
    public static void TrimHeap()
    {
        // musl has no such call, and needs none.
        if (NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "malloc_trim", out var _))
            _ = Libc.TrimHeap(0);
    }

    /// <summary>Raises the limit on open files as far as is allowed, and returns it.</summary>
    public static int RaiseFileLimit()
    {
        Libc.Check(Libc.GetLimit(OpenFiles, out var limit), "getrlimit");
        var raised = Libc.SetLimit(OpenFiles, limit with { Soft = limit.Hard }) == 0;
        return (int)Math.Min(raised ? limit.Hard : limit.Soft, int.MaxValue);
    }
}
