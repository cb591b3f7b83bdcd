using System.Collections.Concurrent;
using System.Diagnostics;
using System.Threading.Channels;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>
/// Brings what a node holds into line with the plan, and its cores' map into line with etcd. It works in rounds, one after
/// another, and each starts from how things are and not from what has happened, so no missed event or lost reply can mislead it.
/// </summary>
internal sealed class Steward
{
    private static readonly TimeSpan LongestRest = TimeSpan.FromMilliseconds(100);

    private static readonly Trouble CutOff = new(
        TroubleKind.CutOff, "", "the cluster has gone on without this node, so it turns clients away until it is back",
        "let the node reach etcd again");

    private readonly Etcd _etcd;
    private readonly EtcdHealth _etcdHealth;
    private readonly Charter _charter;
    private readonly ClusterSettings _cluster;
    private readonly MemberRecord _record;
    private readonly Premises _premises;
    private readonly MapMaker _maps;
    private readonly Tenancy[] _tenancies;
    private readonly BackOff _writeRetry = BackOff.ForEtcd();
    private readonly Dictionary<int, long> _unownedSince = [];
    private readonly ConcurrentQueue<Departure> _departures = new();
    private readonly Channel<bool> _bell = Channel.CreateBounded<bool>(1);
    private readonly TaskCompletionSource _routed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _vacated = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile EtcdListing? _listing;
    private volatile Roster? _roster;
    private volatile int[]? _noMemoryFor;
    private volatile bool _isDraining;
    private volatile bool _isLeaving;
    private (long Lease, long Revision) _lastWrite;
    private bool _wasLeftOut;
    private bool _isCutOff;

    // Rounds make garbage, and a collection pauses the loops. So none is played while this stays as it is.
    private (Roster, MemberRecord, bool IsSteady)? _restingOn;

    public Steward(
        Etcd etcd, EtcdHealth etcdHealth, Charter charter, ClusterSettings cluster, MemberRecord record, MapMaker maps,
        ILogStore store, IReadOnlyList<CoreHost> hosts, EngineSettings engine, MemoryBudget budget, TroubleList troubles,
        ILogger logger)
    {
        (_etcd, _etcdHealth, _charter, _cluster, _record, _maps) = (etcd, etcdHealth, charter, cluster, record, maps);
        var unfitness = new BackOff(first: TimeSpan.FromSeconds(10), longest: TimeSpan.FromMinutes(1));
        _premises = new Premises(store, hosts, engine, budget, Wake, unfitness, troubles, logger);
        var region = record.ToMember(cluster.Layout).Region;
        Watch = new ClusterWatch(record.Name, region, troubles);
        _tenancies =
        [
            .. from shard in Enumerable.Range(0, cluster.Layout.ShardCount)
               let role = cluster.Layout.RoleOf(shard, region)
               where role is not null
               select new Tenancy(shard, role.Value, _premises, wasHeld: !charter.OthersShards.Contains(shard)),
        ];
    }

    /// <summary>The node's member record, as it should be now.</summary>
    public MemberRecord Record => _record with
    {
        Standing = _isLeaving ? Standing.Leaving
            : !_premises.Unfitness.IsOver ? Standing.Unfit
            : _isDraining ? Standing.Draining
            : Standing.Fit,
        NoMemoryFor = _noMemoryFor,
    };

    public ClusterWatch Watch { get; }

    public bool IsDraining => _isDraining || _isLeaving;

    /// <summary>The other members of the node's region, as last heard.</summary>
    public IEnumerable<MemberRecord> Neighbours =>
        _roster?.Members.Where(member => member.Region == _record.Region && member.Number != _record.Number) ?? [];

    /// <summary>Completes once the cores have been sent a map from after the node joined.</summary>
    public Task Routed => _routed.Task;

    public void Drain()
    {
        _isDraining = true;
        Wake();
    }

    /// <summary>Completes once the node holds nothing, or nobody is there to take what it holds.</summary>
    public Task VacateAsync()
    {
        _isLeaving = true;
        Wake();
        return _vacated.Task;
    }

    /// <summary>From a loop.</summary>
    public void OnDeparture(Departure departure)
    {
        _departures.Enqueue(departure);
        Wake();
    }

    /// <summary>From a loop. A map that is no newer than this node's roster may simply be from before the node joined.</summary>
    public void OnLeftOut(long mapVersion)
    {
        if (mapVersion > _roster?.Revision)
            Volatile.Write(ref _wasLeftOut, true);
    }

    /// <summary>Follows etcd until it is cancelled. <see cref="EtcdHealth"/> tells the operator if that fails.</summary>
    public async Task WatchAsync(CancellationToken cancellation)
    {
        for (var retry = BackOff.ForEtcd(); ; await Task.Delay(retry.Pause, cancellation).ConfigureAwait(false))
        {
            try
            {
                await _etcd.FollowAsync("", OnListing, cancellation).ConfigureAwait(false);
            }
            catch (EtcdException)
            {
                // The last listing stands.
            }

            retry.Fail();
        }
    }

    /// <summary>Runs until it is cancelled.</summary>
    public async Task RunAsync(Membership membership, CancellationToken cancellation)
    {
        using var timer = new Timer(_ => Wake(), null, TimeSpan.Zero, LongestRest);
        for (EtcdListing? seen = null; await _bell.Reader.ReadAsync(cancellation).ConfigureAwait(false);)
        {
            // With etcd merely down, nobody could have taken a shard or dropped a member. So either shows who is cut off.
            var (wasFenced, wasLeftOut) = (TakeDepartures(), Interlocked.Exchange(ref _wasLeftOut, false));
            SetCutOff((_isCutOff || wasFenced || wasLeftOut) && !membership.IsInTouch);
            if (_listing is { } listing && !ReferenceEquals(listing, seen))
                OnRoster(new Roster(seen = listing, _cluster.Layout));
            PollTenancies();
            if (_isLeaving && (!membership.IsInTouch || _etcdHealth.Refusal is not null))
                _vacated.TrySetResult();
            if (_roster is { } roster)
                await PlayRoundAsync(roster, membership, cancellation).ConfigureAwait(false);
        }
    }

    /// <summary>After the loops and the rounds have ended. Completes once the store is used no more.</summary>
    public Task CloseAsync()
    {
        TakeDepartures();
        return Task.WhenAll(_tenancies.Select(tenancy => tenancy.CloseAsync()));
    }

    private void Wake() => _bell.Writer.TryWrite(true);

    private void OnListing(EtcdListing listing)
    {
        _charter.RequireStillIn(listing, before: _listing);
        _listing = listing;
        Wake();
    }

    private void OnRoster(Roster roster)
    {
        _roster = roster;
        foreach (var tenancy in _tenancies)
        {
            var owner = roster.OwnerOf(_record.Region, tenancy.Shard)?.Value;
            tenancy.Observe(isServedElsewhere: owner is { IsServing: true } && owner.Node != _record.Number);
        }
    }

    private void PollTenancies()
    {
        var isChanged = false;
        foreach (var tenancy in _tenancies)
        {
            tenancy.Poll();
            isChanged |= tenancy.LacksMemory != (_noMemoryFor?.Contains(tenancy.Shard) == true);
        }

        if (isChanged)
            _noMemoryFor = [.. _tenancies.Where(tenancy => tenancy.LacksMemory).Select(tenancy => tenancy.Shard)];
        if (_premises.Unfitness.IsOver)
            _premises.Troubles.Clear(TroubleKind.LogUnavailable);
    }

    /// <summary>Returns whether any of them was fenced.</summary>
    private bool TakeDepartures()
    {
        var wasFenced = false;
        while (_departures.TryDequeue(out var departure))
        {
            _restingOn = null;
            wasFenced |= departure.Failure is FencedException;
            Array.Find(_tenancies, tenancy => tenancy.Shard == departure.Shard)!.OnDeparture(departure);
        }

        return wasFenced;
    }

    private void SetCutOff(bool isCutOff)
    {
        if (isCutOff == _isCutOff)
            return;
        _isCutOff = isCutOff;
        _premises.Troubles.Replace(TroubleKind.CutOff, isCutOff ? [CutOff] : []);
        foreach (var host in _premises.Hosts)
            host.SetCutOff(isCutOff);
    }

    private async Task PlayRoundAsync(Roster roster, Membership membership, CancellationToken cancellation)
    {
        // In a roster from before it last joined, the node would take its own old keys for another's.
        var self = roster.MemberWith(_record.Number) is { } listed && listed.Lease == membership.Lease ? listed : null;
        var isSteady = self is not null && membership.IsSteady;
        Route(roster, isSteady);
        Watch.Update(roster, _maps.Map, isSteady, isRefused: _etcdHealth.Refusal is not null);
        membership.Check(roster);
        if (self is null)
            return;

        _routed.TrySetResult();
        if (!membership.IsInTouch || (_lastWrite.Lease == self.Lease && roster.Revision < _lastWrite.Revision))
            return;

        var record = Record;
        if (_restingOn == (roster, record, isSteady) || !_writeRetry.IsOver)
            return;

        var round = new Round(_etcd, roster, _cluster.Layout, self with { Value = record }, _tenancies)
        {
            MayClaim = isSteady,
            Overdue = FindOverdue(roster, isSteady),
        };
        var changes = _tenancies.Select(round.Step).OfType<EtcdChange>().ToList();
        changes.AddRange(NodeRecord.Updates(_etcd, roster, NodeRecordIn(roster), Watch.Down));
        if (self.Value.ToJson() != record.ToJson())
        {
            var key = Roster.MemberKey(record.Name);
            changes.Add(_etcd.Change().IfUnchanged(key, self.Revision).Put(key, record.ToJson(), self.Lease));
        }

        _restingOn = changes.Count == 0 && round.IsAtRest ? (roster, record, isSteady) : null;
        if (record.Standing == Standing.Leaving && changes.Count == 0 && round.HasNothingToHandOver)
            _vacated.TrySetResult();
        await WriteAsync(changes, self.Lease, cancellation).ConfigureAwait(false);
    }

    private NodeRecord NodeRecordIn(Roster roster)
    {
        var shards = _tenancies.Select(tenancy => tenancy.Shard);
        int[] held = [.. shards.Where(shard => roster.OwnerOf(_record.Region, shard)?.Value.Node == _record.Number)];
        var mayBeAbsent = _isLeaving || (_isDraining && held.Length == 0);
        return new NodeRecord(_record.Name, _record.Region, _record.Address, _record.Cores, held, mayBeAbsent);
    }

    private void Route(Roster roster, bool isSteady)
    {
        if (!_maps.Update(roster, trustsAbsence: isSteady))
            return;
        foreach (var host in _premises.Hosts)
            host.Reroute(_maps.Map);
    }

    private HashSet<int> FindOverdue(Roster roster, bool isSteady)
    {
        foreach (var tenancy in _tenancies)
        {
            if (isSteady && roster.OwnerOf(_record.Region, tenancy.Shard) is null)
                _unownedSince.TryAdd(tenancy.Shard, Stopwatch.GetTimestamp());
            else
                _unownedSince.Remove(tenancy.Shard);
        }

        return [.. _unownedSince.Where(pair => Stopwatch.GetElapsedTime(pair.Value) > _cluster.Lease).Select(pair => pair.Key)];
    }

    /// <summary>Each change is a transaction of its own, so that none fails for another's sake, or grows too long.</summary>
    private async Task WriteAsync(List<EtcdChange> changes, long lease, CancellationToken cancellation)
    {
        try
        {
            var writes = changes.Select(change => _etcd.TryAsync(change, cancellation));
            if ((await Task.WhenAll(writes).ConfigureAwait(false)).Max() is { } revision)
                _lastWrite = (lease, revision);
        }
        catch (EtcdException failure)
        {
            // A later roster shows which of them were made.
            _writeRetry.Fail();
            if (failure.IsRefusal)
                _etcdHealth.OnWrite(failure);
        }
    }
}
