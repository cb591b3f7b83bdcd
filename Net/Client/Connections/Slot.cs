namespace K2Fast.Client;

/// <summary>A core that the client talks to: its connection, or when to dial one. The router's lock guards changes.</summary>
internal sealed class Slot(ushort core)
{
    /// <summary>A core gets a connection once it has been wanted this often, so that a one-off command needs only one.</summary>
    private const int MissesBeforeDialing = 3;

    private const long DialInterval = 100 * Duration.Millisecond;
    private const int MostDoublings = 4;

    private volatile Connection? _connection;
    private Connection? _dialled;
    private long _nextDial;
    private int _fruitlessDials;
    private int _misses;

    public ushort Core => core;

    public int Node => CoreId.NodeOf(core);

    /// <summary>The core's connection, or null if it has none or that has failed.</summary>
    public Connection? Connection => _connection is { Failure: null } connection ? connection : null;

    public void Offer(Connection connection)
    {
        if (Connection is null)
            (_connection, _fruitlessDials) = (connection, 0);
    }

    /// <summary>Counts a request that found no connection, and returns whether there have been enough to dial one.</summary>
    public bool CountMiss() => (_misses = Math.Min(_misses + 1, MissesBeforeDialing)) == MissesBeforeDialing;

    public bool MayDial(long now) => now >= _nextDial && _dialled is not { IsWelcomed: false, Failure: null };

    public void NoteDial(Connection dialled, long now)
    {
        (_dialled, _misses, _nextDial) = (dialled, 0, now + (DialInterval << _fruitlessDials));
        _fruitlessDials = Math.Min(_fruitlessDials + 1, MostDoublings);
    }
}
