using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace K2Fast.Protocol;

/// <summary>
/// Finds the IP addresses to try for a <see cref="ServerAddress"/>. Callers ask before every connection, since a server that
/// comes back may have moved. Any thread may use it.
/// </summary>
/// <param name="lookUp">Asks the system. It may block, and throws a <see cref="SocketException"/> if it finds nothing.</param>
internal sealed class Resolver(Func<string, IPAddress[]> lookUp)
{
    /// <summary>How long one IP address has to accept a connection, if there is another to try.</summary>
    public static readonly TimeSpan TimePerAddress = TimeSpan.FromSeconds(1.5);

    /// <summary>Every core redials a dead server several times a second, and one answer serves them all.</summary>
    private static readonly TimeSpan AnswerLifetime = TimeSpan.FromMilliseconds(250);

    private const int MostNames = 4096;

    private readonly Lock _lock = new();
    private readonly Dictionary<ServerAddress, Name> _names = [];

    public static Resolver Default { get; } = new(Dns.GetHostAddresses);

    /// <summary>
    /// Never blocks or fails. The addresses that failed come last, so one that is silent cannot use up every attempt. The list is
    /// empty if the name does not resolve.
    /// </summary>
    public Task<IPAddress[]> ResolveAsync(ServerAddress server)
    {
        if (IPAddress.TryParse(server.Host, out var literal))
            return Task.FromResult<IPAddress[]>([literal]);

        lock (_lock)
        {
            if (_names.Count == MostNames)
                _names.Clear();
            if (!_names.TryGetValue(server, out var name))
                _names[server] = name = new Name();
            if (name.LookUp is { IsCompleted: false })
                return name.LookUp;
            if (name.LookUp is not null && Stopwatch.GetElapsedTime(name.AnsweredAt) < AnswerLifetime)
                return Task.FromResult(name.Addresses);

            // The system's look-up blocks for many seconds while DNS is down. On the pool, that would delay leases and replies.
            return name.LookUp = Task.Factory.StartNew(
                () => Refresh(server.Host, name), CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        }
    }

    /// <summary>Blocks, and picks one address, IPv4 if there is one. Null if the name does not resolve.</summary>
    public IPEndPoint? ResolveOne(ServerAddress server) =>
        ResolveAsync(server).Result.MinBy(address => address.AddressFamily != AddressFamily.InterNetwork) is { } best
            ? new IPEndPoint(best, server.Port)
            : null;

    /// <summary>Moves an address to the end of the server's list.</summary>
    public void NoteFailure(ServerAddress server, IPAddress failed)
    {
        lock (_lock)
        {
            if (_names.TryGetValue(server, out var name))
                name.Addresses = [.. name.Addresses.OrderBy(failed.Equals)];
        }
    }

    /// <summary>Connects to the first of the server's addresses that accepts.</summary>
    /// <exception cref="SocketException">None does, or the name does not resolve.</exception>
    public async Task<NetworkStream> ConnectAsync(ServerAddress server, CancellationToken cancellation)
    {
        var addresses = await ResolveAsync(server).WaitAsync(cancellation).ConfigureAwait(false);
        var failure = NotFound(server);
        foreach (var (index, address) in addresses.Index())
        {
            using var limit = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
            limit.CancelAfter(index < addresses.Length - 1 ? TimePerAddress : Timeout.InfiniteTimeSpan);
            Socket? socket = null;
            try
            {
                socket = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
                await socket.ConnectAsync(address, server.Port, limit.Token).ConfigureAwait(false);
                return new NetworkStream(socket, ownsSocket: true);
            }
            catch (Exception refusal) when (refusal is SocketException or OperationCanceledException)
            {
                socket?.Dispose();
                NoteFailure(server, address);
                cancellation.ThrowIfCancellationRequested();
                failure = refusal as SocketException ?? new SocketException((int)SocketError.TimedOut);
            }
        }

        throw failure;
    }

    public static SocketException NotFound(ServerAddress server) =>
        new((int)SocketError.HostNotFound, $"the name {server.Host} does not resolve");

    private IPAddress[] Refresh(string host, Name name)
    {
        IPAddress[]? found;
        try
        {
            found = lookUp(host);
        }
        catch (Exception failure) when (failure is SocketException or ArgumentException)
        {
            // While DNS itself is down, the last answer is the best there is.
            found = failure is SocketException { SocketErrorCode: SocketError.TryAgain } ? null : [];
        }

        lock (_lock)
        {
            // New addresses come first, and known ones keep the order that their failures gave them.
            var known = name.Addresses;
            name.AnsweredAt = Stopwatch.GetTimestamp();
            return name.Addresses = [.. (found ?? known).Distinct().OrderBy(address => Array.IndexOf(known, address))];
        }
    }

    private sealed class Name
    {
        public Task<IPAddress[]>? LookUp { get; set; }

        public IPAddress[] Addresses { get; set; } = [];

        public long AnsweredAt { get; set; }
    }
}
