using System.Collections.Concurrent;
using System.Runtime.InteropServices;

namespace K2Fast.Perf;

/// <summary>
/// One thread that waits on every connection, and runs each caller's next turn itself, as redis-benchmark does. The thread pool
/// would add a hand-over to each reply, and spin on the core that Redis needs.
/// </summary>
internal sealed class RespPoller
{
    private const int CloseOnExec = 0x80000;
    private const int Forever = -1;

    private readonly int _doorbell = Posix.CreateEvent(0, CloseOnExec);
    private readonly ConcurrentQueue<Waiter> _arrivals = new();
    private readonly List<Waiter> _waiters = [];
    private readonly List<Posix.PollEntry> _entries = [];
    private readonly Thread _thread;

    private RespPoller()
    {
        _thread = new Thread(Run) { IsBackground = true, Name = "RESP poller" };
        _thread.Start();
    }

    public static RespPoller Shared { get; } = new();

    public void Watch(RespConnection connection, Action whenAnswered)
    {
        _arrivals.Enqueue(new Waiter(connection, whenAnswered));
        if (Thread.CurrentThread != _thread)
            _ = Posix.RaiseEvent(_doorbell, 1);
    }

    private void Run()
    {
        while (true)
        {
            while (_arrivals.TryDequeue(out var arrival))
                _waiters.Add(arrival);

            _entries.Clear();
            foreach (var waiter in _waiters)
                _entries.Add(new Posix.PollEntry(waiter.Connection.Descriptor, Posix.Readable));
            _entries.Add(new Posix.PollEntry(_doorbell, Posix.Readable));

            if (Posix.Poll(CollectionsMarshal.AsSpan(_entries), (nuint)_entries.Count, Forever) > 0)
                ServeThoseReady();
        }
    }

    private void ServeThoseReady()
    {
        if (_entries[^1].Happened != 0)
            _ = Posix.ClearEvent(_doorbell, out _);

        var kept = 0;
        for (var i = 0; i < _waiters.Count; i++)
        {
            if (_entries[i].Happened != 0 && _waiters[i].Connection.Receive())
                _waiters[i].WhenAnswered();
            else
                _waiters[kept++] = _waiters[i];
        }

        _waiters.RemoveRange(kept, _waiters.Count - kept);
    }

    private readonly record struct Waiter(RespConnection Connection, Action WhenAnswered);
}
