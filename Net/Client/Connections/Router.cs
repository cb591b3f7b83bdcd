namespace K2Fast.Client;

/// <summary>Keeps a connection to each core that is in use, picks one for each transaction, and reconnects on demand.</summary>
internal sealed class Router
{
    public const string Disposed = "the client was disposed";

    /// <summary>
    /// A core gets its own connection once it has been wanted this often, so that a one-off command needs only one.
    /// </summary>
    private const int MissesBeforeDialing = 3;

    private const long DialInterval = 100 * Duration.Millisecond;

    private readonly Lock _lock = new();
    private readonly ServerAddress[] _servers;
    private readonly List<Connection> _connections = [];
    private readonly WaitList _waiting;
    private readonly ITimer _sweeper;

    /// <summary>Why each server could not be reached, when it was last tried.</summary>
    private readonly K2Exception?[] _refusals;

    private volatile Node? _node;
    private ITimer? _redial;
    private string _lastCause = "not connected yet";
    private bool _isDialing;
    private bool _isDisposed;
    private bool _hasConnected;
    private int _server;
    private int _failedDials;
    private uint _turn;

    public Router(ClientHost host, ServerAddress[] servers)
    {
        (Host, _servers) = (host, servers);
        Lanes = new Lanes((ulong)host.Draw(long.MaxValue) + 1);
        _refusals = new K2Exception?[servers.Length];
        _waiting = new WaitList(host.Transport);
        _sweeper = host.StartTimer(Sweep, host.SweepInterval, repeats: true);
    }

    public ClientHost Host { get; }

    public Lanes Lanes { get; }

    /// <summary>The most that one transaction may write, as the server last said.</summary>
    public int TransactionBytes { get; private set; }

    private bool NoServerIsThere => !_hasConnected && _failedDials >= _servers.Length;

    /// <summary>The connection to the key's owner, or else any, or null. With no key, the cores take turns.</summary>
    public Connection? TryRoute(ReadOnlySpan<byte> key)
    {
        if (_node is not { } node)
            return null;
        var core = key.IsEmpty ? (int)(_turn++ % node.Cores.Length) : node.Map.OwnerOf(node.Map.ShardOf(key));
        return node.Cores[core] is { Failure: null } connection ? connection : Substitute(node, core);
    }

    /// <summary>Waits for a connection that has room for one more transaction.</summary>
    public async ValueTask<Connection> RouteAsync(Bytes key, long deadline, CancellationToken cancellation)
    {
        while (true)
        {
            var connection = await ConnectedAsync(key, deadline, cancellation).ConfigureAwait(false);
            if (connection.HasRoom)
                return connection;
            if (Host.Now >= deadline)
                throw new K2Exception(ErrorCode.Unavailable, $"the connection to {connection.Address} has too much in flight");
            await connection.WaitForRoomAsync(isUnderWay: false, deadline, cancellation).ConfigureAwait(false);

            // Room that was offered to this caller is taken where it is, even if another connection would now be chosen.
            if (connection is { HasRoom: true, Failure: null } && !cancellation.IsCancellationRequested)
                return connection;
        }
    }

    /// <summary>Waits for a connection. Until there has been one, each server is tried only once.</summary>
    public async ValueTask<Connection> ConnectedAsync(Bytes key, long deadline, CancellationToken cancellation)
    {
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            if (TryRoute(key.Span) is { } connection)
                return connection;

            Waiter waiter;
            lock (_lock)
            {
                ObjectDisposedException.ThrowIf(_isDisposed, typeof(K2Client));
                if (_node?.AnyConnection is not null)
                    continue;
                if (NoServerIsThere)
                    throw Refusal();
                if (Host.Now >= deadline)
                    throw new K2Exception(ErrorCode.Unavailable, _lastCause);
                waiter = _waiting.Join(deadline);
            }

            DialAnyCore();
            await waiter.WaitAsync(cancellation).ConfigureAwait(false);
        }
    }

    public void OnWelcomed(Connection connection)
    {
        lock (_lock)
        {
            if (_isDisposed)
                return;
            if (connection.WantedCore == Hello.AnyCore)
                (_isDialing, _hasConnected, _failedDials) = (false, true, 0);

            // The server may have come back with other cores, or other data.
            if (_node is not { } node || !node.Matches(connection))
                _node = node = new Node(connection);
            TransactionBytes = connection.Welcome.TransactionBytes;
            _waiting.Wake();
            if (node.Cores[connection.Welcome.Core] is not { Failure: null })
            {
                node.Cores[connection.Welcome.Core] = connection;
                return;
            }
        }

        connection.Close(ErrorCode.Unavailable, $"core {connection.Welcome.Core} of {connection.Address} is connected already");
    }

    public void OnClosed(Connection connection)
    {
        lock (_lock)
        {
            _connections.Remove(connection);
            _lastCause = connection.Failure!.Message;
            if (_isDisposed || connection.IsWelcomed || connection.WantedCore != Hello.AnyCore)
                return;

            _refusals[_server] = connection.Failure;
            _server = (_server + 1) % _servers.Length;
            _failedDials++;
            if (NoServerIsThere)
            {
                _waiting.Wake();
                return;
            }

            _redial?.Dispose();
            _redial = Host.StartTimer(Redial, Host.Backoff(_failedDials / _servers.Length));
        }
    }

    public void Close()
    {
        Connection[] connections;
        lock (_lock)
        {
            (_isDisposed, _node, connections) = (true, null, [.. _connections]);
            _sweeper.Dispose();
            _redial?.Dispose();
            _waiting.Wake();
        }

        foreach (var connection in connections)
            connection.Close(ErrorCode.Unavailable, Disposed);
    }

    private K2Exception Refusal() => new(
        _refusals.All(refusal => refusal!.Code == _refusals[0]!.Code) ? _refusals[0]!.Code : ErrorCode.Unavailable,
        string.Join("; ", _refusals.Select(refusal => refusal!.Message)));

    /// <summary>Any core can coordinate anything, so another stands in while the right one is dialled.</summary>
    private Connection? Substitute(Node node, int core)
    {
        if (node.AnyConnection is not { } substitute)
            return null;

        Connection? dialled = null;
        lock (_lock)
        {
            if (!_isDisposed
                && ++node.Misses[core] >= MissesBeforeDialing
                && Host.Now >= node.NextDial[core]
                && !_connections.Exists(connection => connection.WantedCore == core && !connection.IsWelcomed))
            {
                (node.Misses[core], node.NextDial[core]) = (0, Host.Now + DialInterval);
                _connections.Add(dialled = new Connection(this, node.Address, (ushort)core));
            }
        }

        dialled?.Open();
        return substitute;
    }

    private void Redial()
    {
        lock (_lock)
            _isDialing = false;
        DialAnyCore();
    }

    private void DialAnyCore()
    {
        Connection connection;
        lock (_lock)
        {
            if (_isDialing || _waiting.IsEmpty)
                return;
            _isDialing = true;
            _lastCause = _hasConnected ? _lastCause : $"cannot connect to {_servers[_server]}: no K2Fast server answered in time";
            _connections.Add(connection = new Connection(this, _servers[_server], Hello.AnyCore));
        }

        connection.Open();
    }

    private void Sweep()
    {
        var now = Host.Now;
        Connection[] connections;
        lock (_lock)
        {
            _waiting.WakeOverdue(now);
            connections = [.. _connections];
        }

        foreach (var connection in connections)
            connection.Sweep(now);
    }

    /// <summary>The server as one handshake described it, and the connections to its cores.</summary>
    private sealed class Node(Connection first)
    {
        public ServerAddress Address => first.Address;

        public ShardMap Map { get; } = first.Map;

        public Connection?[] Cores { get; } = new Connection?[first.Map.CoreCount];

        public int[] Misses { get; } = new int[first.Map.CoreCount];

        public long[] NextDial { get; } = new long[first.Map.CoreCount];

        public Connection? AnyConnection => Array.Find(Cores, connection => connection is { Failure: null });

        public bool Matches(Connection other) =>
            other.Address == Address
            && other.Welcome with { Core = 0 } == first.Welcome with { Core = 0 }
            && other.Map.Owners.SequenceEqual(Map.Owners);
    }
}
