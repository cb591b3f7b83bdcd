using System.Runtime.InteropServices;
using K2Fast.Protocol;

namespace K2Fast.Runtime;

[Flags]
internal enum Readiness
{
    None = 0,
    Readable = 1,
    Writable = 4,

    /// <summary>An error or a hang-up. It is reported whether or not it was asked for.</summary>
    Broken = 8 | 16,

    /// <summary>Asks for one report of each change, where the default is a report for as long as the state lasts.</summary>
    OnEdge = 1 << 31,
}

/// <summary>An epoll instance, whose waits are timed in nanoseconds.</summary>
/// <param name="hasPreciseWait">False to go without <c>epoll_pwait2</c>, as on kernels before 5.11.</param>
internal sealed class Poller(bool hasPreciseWait = true) : IDisposable
{
    private const int EventsPerWait = 256;
    private const int Add = 1, Delete = 2, Modify = 3;
    private const int EpollPwait2 = 441;

    // An epoll_event is 32 bits of flags and 64 of data. It is packed on x64, and has padding between the two elsewhere.
    private static readonly int EventWords = RuntimeInformation.ProcessArchitecture == Architecture.X64 ? 3 : 4;
    private static readonly int DataWord = EventWords - 2;

    private readonly int _epoll = Libc.Check(Libc.EpollCreate(Libc.CloseOnExec), "epoll_create1");
    private readonly int[] _events = new int[EventsPerWait * EventWords];
    private bool _hasPreciseWait = hasPreciseWait;

    /// <summary>One of the events that the last wait found.</summary>
    public (int File, Readiness Readiness) this[int index] =>
        (_events[(index * EventWords) + DataWord], (Readiness)_events[index * EventWords]);

    /// <summary>False if the kernel has no room to watch another file.</summary>
    public bool TryWatch(int file, Readiness interest) => Control(Add, file, interest) == 0;

    public void Watch(int file, Readiness interest) => Libc.Check(Control(Add, file, interest), "epoll_ctl");

    public void Change(int file, Readiness interest) => Libc.Check(Control(Modify, file, interest), "epoll_ctl");

    public void Forget(int file) => Libc.Check(Control(Delete, file, Readiness.None), "epoll_ctl");

    /// <summary>Returns the number of events. A signal may end the wait early, with none.</summary>
    public int Wait(long nanoseconds)
    {
        var count = nanoseconds > 0 ? Sleep(nanoseconds) : Libc.EpollWait(_epoll, _events, EventsPerWait, 0);
        return count < 0 && Libc.LastError == Errno.Interrupted ? 0 : Libc.Check(count, "epoll_wait");
    }

    public void Dispose() => _ = Libc.Close(_epoll);

    private int Sleep(long nanoseconds)
    {
        var timeout = new Libc.TimeSpec(nanoseconds / Duration.Second, nanoseconds % Duration.Second);
        if (_hasPreciseWait)
        {
            // A container's filter may refuse a call that it does not know as not permitted.
            var count = (int)Libc.SystemCall(EpollPwait2, _epoll, _events, EventsPerWait, timeout, 0, 0);
            if (count >= 0 || Libc.LastError is not (Errno.NotImplemented or Errno.NotPermitted))
                return count;
            _hasPreciseWait = false;
        }

        // epoll_wait counts in milliseconds. But an epoll instance is readable when it has events, and ppoll is precise.
        var self = new Libc.PollFile(_epoll, (short)Readiness.Readable, 0);
        var ready = Libc.Poll(ref self, 1, timeout, 0);
        return ready > 0 ? Libc.EpollWait(_epoll, _events, EventsPerWait, 0) : ready;
    }

    private int Control(int operation, int file, Readiness interest)
    {
        Span<int> epollEvent = [(int)interest, 0, 0, 0];
        epollEvent[DataWord] = file;
        return Libc.EpollControl(_epoll, operation, file, epollEvent);
    }
}
