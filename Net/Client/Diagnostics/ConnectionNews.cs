namespace K2Fast.Client;

/// <summary>Tells the log and the meter what becomes of connections. It runs users' code, so call it under no lock.</summary>
internal sealed class ConnectionNews(ClientHost host)
{
    /// <summary>Addresses whose last dial failed.</summary>
    private readonly HashSet<ServerAddress> _unreached = [];

    /// <summary>Null if there is nobody to tell, so that a short-lived program does not load the logging assembly.</summary>
    public static ConnectionNews? For(ClientHost host) => host.Log is null && host.Telemetry is null ? null : new(host);

    public void OnConnected(Connection connection)
    {
        lock (_unreached)
            _unreached.Remove(connection.Address);
        host.Log?.Connected(connection.Address);
    }

    public void OnClosed(Connection connection, bool wasServing)
    {
        if (connection.IsRetired)
            return;
        if (wasServing)
        {
            host.Telemetry?.CountLostConnection();
            host.Log?.ConnectionLost(connection.Failure!.Message);
        }
        else if (host.Log is { } log)
        {
            bool isFirst;
            lock (_unreached)
                isFirst = _unreached.Add(connection.Address);
            log.DialFailed(isFirst, connection.Failure!.Message);
        }
    }
}
