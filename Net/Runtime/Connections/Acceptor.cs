namespace K2Fast.Runtime;

/// <summary>Takes new connections from a listener into one loop, up to the group's limit.</summary>
internal sealed class Acceptor(Listener listener, Poller poller, ConnectionSet connections, LoopGroup group)
{
    /// <summary>Connections past the limit that may be open at once, while they are told so. Any more are just closed.</summary>
    public const int Refusals = 64;

    private const int AcceptsPerTurn = 64;

    private bool _isWatching;

    public int File => listener.File;

    /// <summary>Starts to listen, or tries again after the system ran out of files.</summary>
    public void Resume() => _isWatching = _isWatching || poller.TryWatch(File, Readiness.Readable);

    public void Accept()
    {
        for (var accepted = 0; accepted < AcceptsPerTurn; accepted++)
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

    private void Admit(RawSocket socket)
    {
        var limit = group.Settings.Connections;
        var open = group.CountOpenedSocket();
        if (open > limit + Refusals)
            group.CloseSocket(socket);
        else if (connections.Add(socket) is { } connection && open > limit)
            connection.Refuse(ErrorCode.Overloaded, $"the server has reached its limit of {limit} connections");
    }
}
