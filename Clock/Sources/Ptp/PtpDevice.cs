using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace K2Fast.Clock;

/// <summary>A PTP hardware clock, read in the most exact way that its driver and the kernel offer.</summary>
internal sealed partial class PtpDevice(KernelClocks clocks, string path) : IReadableClock
{
    private const uint OffsetPrecise = 0xC040_3D08, OffsetExtended = 0xC4C0_3D09;
    private const int PreciseStamps = 4, ExtendedStamps = 76;

    /// <summary>With 16 samples a second, this keeps well below the 125 reads that Amazon's ENA allows.</summary>
    private const int Tries = 3;

    private SafeFileHandle? _device;
    private string? _method;

    public string Name => $"{path} (by {_method})";

    public ClockReading Read()
    {
        try
        {
            var device = _device ??= Open();
            (var reading, _method) =
                CrossStamp(device) is { } precise ? (precise, "PTP_SYS_OFFSET_PRECISE")
                : DriverBracket(device) is { } extended ? (extended, "PTP_SYS_OFFSET_EXTENDED")
                : (clocks.Bracket(ClockId(device), path, Tries), "clock_gettime");
            return reading;
        }
        catch (ClockFaultException)
        {
            // A driver that is loaded again makes a new device under the old name.
            Dispose();
            throw;
        }
    }

    public void Dispose()
    {
        _device?.Dispose();
        _device = null;
    }

    private static int ClockId(SafeFileHandle device) => (~(int)device.DangerousGetHandle() << 3) | 3;

    [LibraryImport("libc", EntryPoint = "ioctl")]
    private static partial int Control(SafeFileHandle device, nuint request, Span<Stamp> argument);

    /// <summary>Reads it once, so that no ioctl is ever sent to a device of another kind.</summary>
    private SafeFileHandle Open()
    {
        try
        {
            _device = File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
            clocks.Bracket(ClockId(_device), $"{path} as a PTP clock", tries: 1);
            return _device;
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            throw SmallFile.Unreadable(path, failure);
        }
    }

    /// <summary>The hardware latches its own time and the CPU's at once.</summary>
    private ClockReading? CrossStamp(SafeFileHandle device)
    {
        Span<Stamp> stamps = stackalloc Stamp[PreciseStamps];
        var start = clocks.Nanoseconds;
        return Control(device, OffsetPrecise, stamps) == 0 ? Checked(start, stamps[2], stamps[0], stamps[2]) : null;
    }

    /// <summary>
    /// The driver counts just before and after it reads the register. Kernels before 6.12 refuse the raw count.
    /// </summary>
    private ClockReading? DriverBracket(SafeFileHandle device)
    {
        // The header is as long as a stamp: the number of samples, and the clock to count on.
        Span<Stamp> stamps = stackalloc Stamp[ExtendedStamps];
        ReadOnlySpan<int> header = [Tries, KernelClocks.MonotonicRaw];
        header.CopyTo(MemoryMarshal.Cast<Stamp, int>(stamps));

        var start = clocks.Nanoseconds;
        if (Control(device, OffsetExtended, stamps) != 0)
            return null;

        ClockReading? best = null;
        for (var at = 1; at < 3 * Tries; at += 3)
        {
            if (Checked(start, stamps[at], stamps[at + 1], stamps[at + 2]) is { } reading && !(best?.Took <= reading.Took))
                best = reading;
        }

        return best;
    }

    /// <summary>
    /// Null unless the kernel's counts fall within the call. In a time namespace, or from a faulty driver, they do not.
    /// </summary>
    private ClockReading? Checked(long start, Stamp before, Stamp shown, Stamp after) =>
        before.TryJoin(out var from) && shown.TryJoin(out var time) && after.TryJoin(out var to)
        && start <= from && from <= to && to <= clocks.Nanoseconds
            ? new ClockReading(from, time, to)
            : null;

    /// <summary>The kernel's <c>ptp_clock_time</c>.</summary>
    private readonly record struct Stamp(long Seconds, uint Nanoseconds, uint Reserved)
    {
        public bool TryJoin(out long time) => KernelClocks.TryJoin(Seconds, Nanoseconds, out time);
    }
}
