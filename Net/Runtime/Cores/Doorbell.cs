using Microsoft.Win32.SafeHandles;

namespace K2Fast.Runtime;

/// <summary>
/// Wakes a loop from any thread, with a system call only if the loop sleeps. A ringer first makes its work visible, and then
/// rings; the loop first answers, and then looks for work. Both steps are exchanges on one word, and so full fences: either the
/// loop sees the work, or it sees the ring and does not sleep.
/// </summary>
internal sealed class Doorbell : IDisposable
{
    private const int Quiet = 0, Rung = 1, Asleep = 2;

    private readonly SafeFileHandle _eventFile;
    private int _state;

    public Doorbell(Poller poller)
    {
        var file = Libc.Check(Libc.EventFile(0, Libc.NonBlocking | Libc.CloseOnExec), "eventfd");
        _eventFile = new SafeFileHandle(file, ownsHandle: true);

        // Every write is an edge, so the count never has to be read.
        poller.Watch(file, Readiness.Readable | Readiness.OnEdge);
    }

    public void Ring()
    {
        if (Interlocked.Exchange(ref _state, Rung) != Asleep)
            return;
        try
        {
            _ = Libc.EventFileWrite(_eventFile, 1);
        }
        catch (ObjectDisposedException)
        {
            // The loop woke for another reason, and has since ended.
        }
    }

    /// <summary>False if the bell has rung since it was last answered.</summary>
    public bool TryFallAsleep() => Interlocked.CompareExchange(ref _state, Asleep, Quiet) == Quiet;

    /// <summary>Spares ringers the system call from here on. The loop must still answer before it can sleep again.</summary>
    public void WakeUp() => Volatile.Write(ref _state, Rung);

    public void Answer() => Interlocked.Exchange(ref _state, Quiet);

    public void Dispose() => _eventFile.Dispose();
}
