using System.Diagnostics;
using System.Net;
using K2Fast.Clock;
using K2Fast.Engine;
using K2Fast.Peers;
using K2Fast.Protocol;
using K2Fast.Runtime;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>A node as a member of a cluster. It starts with no shards, and takes them from its region's logs.</summary>
internal sealed class MemberRole : NodeRole
{
    /// <summary>Ceph gets past an OSD that was killed in under two seconds.</summary>
    private const long DefaultLogTimeout = 5 * Duration.Second;

    private static readonly TimeSpan TimeToHandOver = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan TimeBetweenWords = TimeSpan.FromSeconds(10);

    private readonly NodeSettings _settings;
    private readonly ClusterSettings _cluster;
    private readonly ILogger _logger;
    private readonly Etcd _etcd;
    private readonly EtcdHealth _etcdHealth;
    private readonly ILogStore _store;
    private readonly Charter _charter;
    private readonly Member _self;
    private readonly MapMaker _maps;
    private readonly CancellationTokenSource _ending = new();
    private readonly FolderWatch? _folderWatch;
    private Steward? _steward;
    private Membership? _membership;
    private Task _duties = Task.CompletedTask;

    /// <param name="address">Where the node listens.</param>
    public MemberRole(
        NodeSettings settings, IPEndPoint address, CertificateWatch certificates, TroubleList troubles, ILogger logger,
        CancellationToken cancellation)
        : base(troubles)
    {
        (_settings, _cluster, _logger) = (settings, settings.Cluster!, logger);
        if (settings.Oracles.Count == 0)
            throw new NodeException(ErrorCode.Invalid, $"a node of a cluster needs oracles, and region {Region.Name} has none");

        var login = _cluster.Etcd is { User: { } user, PasswordFile: { } file } ? new EtcdLogin(user, file) : null;
        var tls = _cluster.Etcd.UsesTls ? new EtcdTls(_cluster.Etcd, settings.TlsFolder, certificates) : null;
        var endpoints = new EtcdEndpoints(_cluster.Etcd.Endpoints, tls is null ? null : tls.NewOptions, login);
        _etcd = new Etcd(endpoints, $"/k2fast/{_cluster.Name}/");
        _etcdHealth = new EtcdHealth(_etcd, troubles);
        try
        {
            _store = OpenStore();
            _charter = AwaitEtcd(() => Charter.SignAsync(_etcd, settings, _store, cancellation), cancellation);
        }
        catch
        {
            Dispose();
            throw;
        }

        var advertised = settings.AdvertisedAddress(address);
        _self = new Member(Number, settings.Name!, settings.RegionIndex, $"{advertised}", settings.Cores);
        _maps = new MapMaker(_cluster.Layout, _self);
        _folderWatch = _store.Folder is { } folder ? new FolderWatch(folder, troubles, Fail) : null;
    }

    public override int Number => _charter.Number;

    public override ulong StoreId => _charter.StoreId;

    public override uint FirstIssuer => _charter.FirstIssuer;

    public override ShardMap FirstMap => _maps.Map;

    public override EngineSettings Engine => _settings.Engine.LogTimeout == Duration.Never
        ? _settings.Engine with { LogTimeout = DefaultLogTimeout }
        : _settings.Engine;

    public override string Description => $"as node {_self.Name} of cluster {_cluster.Name}, in region {Region.Name}";

    private RegionSettings Region => _cluster.Regions[_settings.RegionIndex];

    public override PeerNetwork PeersOf(EventLoop loop) => new(
        loop,
        new PeerSettings(Number, _self.Region, _charter.Secret)
        {
            Versions = _settings.PeerVersions,
            SimulatedRtt = _cluster.SimulatedRtt,
            OnLeftOut = version => _steward!.OnLeftOut(version),
        },
        _logger);

    public override void Join(IReadOnlyList<CoreHost> hosts, LoopGroup loops, NodeTime time, CancellationToken cancellation)
    {
        var record = new MemberRecord(
            Number, _self.Name, Region.Name, _self.Address, _self.Cores, HostIdentity.Read(), time.ClockHost,
            HasReplicas: _cluster.Layout.Epoch != 0, PeerVersion: _settings.PeerVersions.Highest,
            LowestPeerVersion: _settings.PeerVersions.Lowest);
        var steward = _steward = new Steward(
            _etcd, _etcdHealth, _charter, _cluster, record, _maps, _store, hosts, Engine, loops.Budget, Troubles, _logger);
        var membership = _membership = new Membership(_etcd, _etcdHealth, _charter, _cluster, () => steward.Record, _logger);
        AwaitEtcd(() => membership.JoinAsync(cancellation), cancellation);

        _duties = Task.WhenAll(
            DoAsync(ending => membership.KeepAsync(loops.TurnAsync, ending)),
            DoAsync(_etcdHealth.RunAsync),
            DoAsync(steward.WatchAsync),
            DoAsync(ending => steward.RunAsync(membership, ending)));
        if (Task.WaitAny([steward.Routed, Failure], cancellation) == 1)
            throw NodeException.Stopped(Failure.Result);
    }

    public override void OnDeparture(Departure departure) => _steward!.OnDeparture(departure);

    public override (ErrorCode Code, string Reason)? Drain()
    {
        if (!_membership!.IsInTouch)
            return (ErrorCode.Unavailable, $"node {_self.Name} cannot reach etcd, so no shard can move");
        if (_etcdHealth.Refusal is { } refusal)
            return (ErrorCode.Unavailable, $"no shard can move, as etcd refuses writes: {refusal.Message}");
        if (!_steward!.Neighbours.Any(neighbour => neighbour.Standing == Standing.Fit))
            return (ErrorCode.Invalid, $"no other node of region {Region.Name} could take the shards of node {_self.Name}");

        _logger.ZLogInformation($"draining: the node gives its shards to others, and takes none until it restarts");
        _steward.Drain();
        return null;
    }

    public override async Task<(ErrorCode Code, string Reason)?> ForgetAsync(string name)
    {
        try
        {
            while (true)
            {
                if (!_membership!.IsSteady)
                    return (ErrorCode.Unavailable, $"node {_self.Name} has lately lost etcd, and cannot tell who is running");
                var listing = await _etcd.ListAsync("", _ending.Token).ConfigureAwait(false);
                if (await _etcd.TryAsync(NodeRecord.Forget(_etcd, listing, name), _ending.Token).ConfigureAwait(false) is null)
                    continue;
                _logger.ZLogInformation($"node {name} is forgotten");
                return null;
            }
        }
        catch (NodeException refusal)
        {
            return (refusal.Code, refusal.Message);
        }
        catch (Exception failure) when (failure is EtcdException or OperationCanceledException or ObjectDisposedException)
        {
            return (ErrorCode.Unavailable, failure is EtcdException ? failure.Message : $"node {_self.Name} is stopping");
        }
    }

    public override MemberStatus StatusWith(Func<int, long> bytesSentTo) => new(
        _cluster.Name, _self.Name, Region.Name, _steward!.IsDraining,
        _cluster.Layout.Regions.Index().ToDictionary(region => region.Item, region => bytesSentTo(region.Index)),
        _steward.Watch.Down);

    public override async Task HandOverAsync()
    {
        // A node that has failed is to be reported as down, so it does not say that it was told to stop.
        if (Failure.IsCompleted)
            return;

        var late = Task.Delay(TimeToHandOver, _ending.Token);
        if (await Task.WhenAny(_steward!.VacateAsync(), Failure, late).ConfigureAwait(false) == late && !late.IsCanceled)
            _logger.ZLogWarning($"not all shards were handed over in {TimeToHandOver.TotalSeconds} s: the rest will fail over");
    }

    public override async Task LeaveAsync()
    {
        if (_ending.IsCancellationRequested)
            return;
        await _ending.CancelAsync().ConfigureAwait(false);
        await _duties.ConfigureAwait(false);
        await (_membership?.LeaveAsync() ?? Task.CompletedTask).ConfigureAwait(false);
    }

    public override void Dispose()
    {
        _folderWatch?.Dispose();
        LeaveAsync().GetAwaiter().GetResult();
        _etcd.Dispose();
        _ending.Dispose();

        // A store cannot be closed under a call that hangs in it, and the node has promised nothing that depends on that call.
        if (_steward is null || Task.WaitAny([_steward.CloseAsync()], _settings.TimeToSeal) == 0)
            _store?.Dispose();
    }

    private ILogStore OpenStore()
    {
        var store = Region.LogFolder is { } folder
            ? SharedLogStore.OpenFolder(folder, _settings.Log)
            : SharedLogStore.OpenRados(
                new RadosSettings(Region.CephConf, Region.CephPool!, $"{_cluster.Name}/{Region.Name}")
                {
                    User = Region.CephUser,
                    Keyring = Region.CephKeyring,
                },
                _settings.Log);
        return _settings.WrapLogStore?.Invoke(store) ?? store;
    }

    /// <summary>A host's services start in any order, so a node waits for etcd, unless every endpoint refuses it.</summary>
    private T AwaitEtcd<T>(Func<Task<T>> step, CancellationToken cancellation)
    {
        var retry = BackOff.ForEtcd();
        for (var (refusals, toldAt) = (0, 0L); ; Task.Delay(retry.Pause, cancellation).GetAwaiter().GetResult())
        {
            try
            {
                return step().GetAwaiter().GetResult();
            }
            catch (EtcdException failure)
            {
                retry.Fail();
                refusals = failure.IsMisconfiguration ? refusals + 1 : 0;
                if (refusals == _cluster.Etcd.Endpoints.Count)
                    throw new NodeException(ErrorCode.Denied, $"{failure.Message}: {failure.Remedy}", failure);
                if (Stopwatch.GetElapsedTime(toldAt) < TimeBetweenWords)
                    continue;
                toldAt = Stopwatch.GetTimestamp();
                _logger.ZLogWarning($"waiting for {failure.Message}. To mend it: {failure.Remedy}");
            }
        }
    }

    /// <summary>A node whose duty has ended before its time must stop, or it would hold shards that nobody looks after.</summary>
    private Task DoAsync(Func<CancellationToken, Task> duty) => Task.Run(async () =>
    {
        try
        {
            await duty(_ending.Token).ConfigureAwait(false);
        }
        catch (Exception failure)
        {
            if (!_ending.IsCancellationRequested)
                Fail(failure);
        }
    });
}
