namespace K2Fast.Runtime;

/// <summary>Takes new connections from a listener into one loop, and keeps those that have proved nothing yet few.</summary>
internal sealed class Acceptor(Listener listener, Poller poller, ConnectionSet connections, LoopGroup group, bool isFramed)
{
    /// <summary>Connections past the limit that may be open at once, to show that they are peers or be turned away.</summary>
    public const int Refusals = 64;

    /// <summary>A TLS handshake takes about a millisecond from the loop's other work.</summary>
    private readonly int _acceptsPerTurn = group.Settings.Tls is null ? Refusals : 4;

    private readonly List<Connection> _overLimit = [];
    private readonly List<Connection> _shakingHands = [];
    private bool _isWatching;

    public int File => listener.File;

    /// <summary>The poller has reported the listener since the last <see cref="Accept"/>.</summary>
    public bool HasCallers { get; set; }

    /// <summary>Starts to listen, or tries again after the system ran out of files.</summary>
    public void Resume() => _isWatching = _isWatching || poller.TryWatch(File, Readiness.Readable);

    public void Accept()
    {
        HasCallers = false;
        for (var accepted = 0; accepted < _acceptsPerTurn; accepted++)
        {
            if (listener.TryAccept(out var socket, out var isExhausted))
            {
                Admit(socket);
                continue;
            }

            if (isExhausted)
            {
                // The listener stays readable, so watching it would spin.
                poller.Forget(File);
                _isWatching = false;
            }

            return;
        }
    }

    /// <summary>
    /// Adds a connection to a bounded list, dropping the oldest if it is full. Turning away the newest would let a few silent
    /// callers shut out everybody.
    /// </summary>
    private static void Join(List<Connection> line, int limit, Connection newcomer, Predicate<Connection> hasLeft)
    {
        if (line.Count >= limit && line.RemoveAll(hasLeft) == 0)
        {
            line[0].Drop();
            line.RemoveAt(0);
        }

        line.Add(newcomer);
    }

    private void Admit(RawSocket socket)
    {
        var admission = group.TryAdmitClient() ? Admission.Client : Admission.OverLimit;
        var tls = group.Settings.Tls is { } credentials
            ? new TlsSocket(socket, credentials, dialledHost: null, group.Budget)
            : null;
        if (connections.Add(new Caller(socket, tls, admission, isFramed)) is not { } connection)
            return;

        if (admission == Admission.OverLimit)
            Join(_overLimit, Refusals, connection, static each => each.IsGone || each.Caller.Admission != Admission.OverLimit);
        if (tls is not null)
        {
            Join(
                _shakingHands, group.Settings.Handshakes, connection,
                static each => each.IsGone || each.Caller.Tls is not { IsEstablished: false });
        }
    }
}
