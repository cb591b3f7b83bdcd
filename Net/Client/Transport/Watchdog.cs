namespace K2Fast.Client;

/// <summary>
/// The thread that inspects busy transports, for as long as there are any. A process has one for all its clients, because
/// hundreds of threads that each wake at every tick would take all of its processor time.
/// </summary>
internal static class Watchdog
{
    private const int TickMilliseconds = 2;

    private static readonly Lock Gate = new();
    private static readonly List<SocketTransport> Arrivals = [];
    private static bool _isRunning;

    public static void Watch(SocketTransport transport)
    {
        lock (Gate)
        {
            Arrivals.Add(transport);
            if (!_isRunning)
                SocketTransport.NewThread("K2Fast watchdog", Run).UnsafeStart();
            _isRunning = true;
        }
    }

    private static void Run()
    {
        var watched = new List<SocketTransport>();
        while (true)
        {
            Thread.Sleep(TickMilliseconds);
            lock (Gate)
            {
                watched.AddRange(Arrivals);
                Arrivals.Clear();
                _isRunning = watched.Count > 0;
                if (!_isRunning)
                    return;
            }

            watched.RemoveAll(transport => !transport.Inspect());
        }
    }
}
