using System.Runtime.CompilerServices;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Peers;

/// <summary>One loop's network in a cluster: rings to the cores of its own node, and a link to each other node.</summary>
/// <remarks>
/// <para>
/// The engine sends a message to a core without knowing where that is. For another node's core, it goes into a
/// <see cref="PeerLink"/>: a connection that this loop dials, and that carries messages one way only. At the other end a
/// <see cref="PeerHandler"/> puts it into the mailbox of its core, so it reaches <see cref="ILoopHandler.OnMessage"/> as a local
/// message does.
/// </para>
/// <para>
/// A link promises no delivery. Messages are dropped when its queue is full or its connection breaks, which is safe because the
/// engine asks again for whatever it still waits for. What a link does guard is who may send: a caller must show the cluster's
/// secret and, with TLS, a node's certificate.
/// </para>
/// <para>
/// The loop's handler must call <see cref="TryReceive"/>, <see cref="Flush"/> and <see cref="TimeToDeadline"/>. Once the loop
/// runs, every call is from its thread.
/// </para>
/// </remarks>
internal sealed class PeerNetwork : INetwork, IDisposable
{
    private readonly EventLoop _loop;
    private readonly Mailbox _mailbox;
    private readonly PeerSettings _settings;
    private readonly ILogger _logger;
    private readonly PeerHandler _handler;
    private readonly int _cores;

    /// <summary>Where the engine writes a message that is being dropped, since a send always returns room.</summary>
    private readonly NativeBuffer _discarded;

    /// <summary>Tells this run of this loop from all others, so that a peer can close the link that a new one replaces.</summary>
    private readonly long _caller = Random.Shared.NextInt64();
    private readonly PeerLink?[] _linksByNode = new PeerLink?[CoreId.NodeOf(CoreId.None) + 1];
    private readonly Dictionary<int, StrongBox<PeerTraffic>> _trafficByRegion = [];
    private PeerLink[] _links = [];
    private bool _wasRelieved;
    private bool _hasUnflushed;

    /// <param name="logger">Only the first loop uses it, since all would say the same.</param>
    public PeerNetwork(EventLoop loop, PeerSettings settings, ILogger logger)
    {
        (_loop, _mailbox, _settings, _cores) = (loop, loop.Mailbox, settings, loop.Group.Loops.Count);
        _logger = loop.Index == 0 ? logger : NullLogger.Instance;
        _handler = new PeerHandler(loop, settings);
        _discarded = new NativeBuffer(loop.Group.Budget.Buffers);
    }

    public IReadOnlyList<PeerLink> Links => _links;

    /// <summary>
    /// The highest version of the protocol that all members are known to speak. It falls again if an older node joins, so it may
    /// decide which messages are sent, but not what is stored.
    /// </summary>
    public int ClusterVersion
    {
        get
        {
            int version = _settings.Versions.Highest;
            foreach (var link in _links)
                version = Math.Min(version, link.Version);
            return version;
        }
    }

    /// <summary>Nanoseconds until <see cref="Flush"/> is next needed.</summary>
    public long TimeToDeadline
    {
        get
        {
            var deadline = _handler.NextDeadline;
            foreach (var link in _links)
                deadline = Math.Min(deadline, link.NextDeadline);
            return _wasRelieved || _hasUnflushed ? 0 : deadline - EventLoop.Now;
        }
    }

    /// <summary>What this loop has sent to the other nodes of a region.</summary>
    public PeerTraffic SentTo(int region) => _trafficByRegion.GetValueOrDefault(region)?.Value ?? default;

    /// <summary>Dials the members that are new, and hangs up on those that have gone.</summary>
    public void Reroute(ShardMap map)
    {
        _handler.Map = map;
        foreach (var link in _links.Where(link => !map.Members.Contains(link.Member)))
        {
            link.Dispose();
            _linksByNode[link.Member.Number] = null;
        }

        _links = [.. map.Members.Where(member => member.Number != _settings.Node).Select(LinkTo)];
    }

    /// <summary>A message for a core that the map does not have is dropped.</summary>
    public Span<byte> Send(int core, int length)
    {
        var (node, index) = (CoreId.NodeOf(core), CoreId.IndexOf(core));
        if (node == _settings.Node && index < _cores)
            return _mailbox.Send(index, length);

        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)length, (uint)Mailbox.LongestMessage, nameof(length));
        _hasUnflushed = true;
        if (_linksByNode[node] is { } link && link.TrySend(index, length, out var message))
            return message;
        _discarded.Truncate(0);
        return _discarded.Extend(length);
    }

    public bool IsCongested(int core)
    {
        var (node, index) = (CoreId.NodeOf(core), CoreId.IndexOf(core));
        return node == _settings.Node
            ? index < _cores && _mailbox.IsCongested(index)
            : _linksByNode[node] is { IsCongested: true };
    }

    /// <summary>True unless the last attempt to reach its node has failed.</summary>
    public bool CanReach(int core) => _linksByNode[CoreId.NodeOf(core)]?.Failure is null;

    public int VersionWith(int core) => CoreId.NodeOf(core) == _settings.Node
        ? _settings.Versions.Highest
        : _linksByNode[CoreId.NodeOf(core)]?.Version ?? _settings.Versions.Lowest;

    /// <summary>
    /// For every frame, before the handler takes it for a client's. True if it was a peer's, or claimed to be, and is dealt with.
    /// </summary>
    public bool TryReceive(Connection connection, ReadOnlySpan<byte> body) => _handler.TryReceive(connection, body);

    /// <summary>At the end of every turn, after the engine's own flush.</summary>
    public void Flush()
    {
        var now = EventLoop.Now;
        _wasRelieved = _hasUnflushed = false;
        _discarded.Clear();
        _handler.Flush(now);
        foreach (var link in _links)
        {
            // Work that waits behind a congestion gets another turn, since nothing else would wake the loop for it.
            var wasCongested = link.IsCongested;
            link.Flush(now);
            _wasRelieved |= wasCongested && !link.IsCongested;
        }
    }

    /// <summary>On the loop's thread, or after it has ended.</summary>
    public void Dispose()
    {
        foreach (var link in _links)
            link.Dispose();
        _discarded.Dispose();
    }

    private PeerLink LinkTo(Member member)
    {
        _trafficByRegion.TryAdd(member.Region, new StrongBox<PeerTraffic>());
        return _linksByNode[member.Number] ??= new PeerLink(
            member, _handler.HelloTo(member.Number, _caller), _loop, _settings, _trafficByRegion[member.Region], _logger);
    }
}
