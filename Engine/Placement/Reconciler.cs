using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// Brings what a node holds into line with the plan. It works in passes, one after another, and each starts from how things are
/// and not from what has happened, so no missed event or lost reply can mislead it. A pass waits until etcd has answered the
/// writes of the last, and the cluster's state shows them.
/// </summary>
internal sealed class Reconciler
{
    private readonly PlacementContext _context;
    private readonly EtcdHealth _health;
    private readonly MemberRecord _record;
    private readonly IShardHost _host;
    private readonly LayoutKeeper _keeper;

    /// <summary>Every copy that any layout so far has let this node hold.</summary>
    private readonly List<ShardLifecycle> _copies = [];

    private readonly BackOff _unfitness;
    private readonly BackOff _writeRetry;
    private readonly Dictionary<Copy, long> _unownedSince = [];
    private int _layoutVersion = -1;
    private int _writesInFlight;
    private bool _hasWriteFailed;

    /// <summary>The latest write that etcd has made. A state from before it would have the node decide the same again.</summary>
    private (long Lease, long Revision) _lastWrite;

    /// <summary>The state from which a write was decided that etcd turned down, and when that was.</summary>
    private (ClusterState? State, long At) _outdated;

    /// <summary>
    /// What the last pass started from, if it found nothing to do. No pass is made until that changes, since passes allocate, and
    /// the garbage collector pauses the loops.
    /// </summary>
    private (ClusterState, MemberRecord, bool IsSteady)? _restingOn;

    /// <summary>The last plan, and what it was made from. A node that waits for a shard looks at one state many times.</summary>
    private (ClusterState State, MemberRecord Self, ClusterPlan Plan) _planned;

    public Reconciler(PlacementContext context, IShardHost host, EtcdHealth health, MemberRecord record)
    {
        (_context, _host, _health, _record) = (context, host, health, record);
        _keeper = new LayoutKeeper(context, host);
        _unfitness = context.NewBackOff(context.Timings.Unfitness);
        _writeRetry = context.NewBackOff(context.Timings.EtcdRetry);
    }

    /// <summary>The node's member record, as it should be now.</summary>
    public MemberRecord Record => _record with
    {
        Eligibility = IsLeaving ? Eligibility.Leaving
            : !_unfitness.IsOver ? Eligibility.Unfit
            : IsDraining ? Eligibility.Draining
            : Eligibility.Fit,
        KeptLayout = _keeper.Version,
    };

    public bool IsDraining { get; set; }

    public bool IsLeaving { get; set; }

    /// <summary>The node is leaving, and holds nothing that another could take.</summary>
    public bool HasHandedOver { get; private set; }

    public void OnDeparture(Departure departure)
    {
        _restingOn = null;
        _copies.Find(copy => (copy.Copy.Shard, copy.Role) == (departure.Shard, departure.Role)
            && copy.Stage >= LifecycleStage.Adopting)!.OnDeparture(departure);
    }

    public void OnNewState(ClusterState state)
    {
        if (state.Layout.Version != _layoutVersion)
            Follow(state.Layout);
        foreach (var copy in _copies)
        {
            var owner = state.OwnerOf(copy.Copy)?.Value;
            if (owner is { IsServing: true } && owner.Node != _record.Number)
                copy.OnServedElsewhere();
        }
    }

    public void PollCopies()
    {
        foreach (var copy in _copies)
            copy.Poll();
        if (_unfitness.IsOver)
            _context.Observer.OnLogTroubleOver(subject: "");
    }

    /// <summary>Makes a pass, if one is due.</summary>
    /// <param name="self">The node's member key in that state, under the lease that the node holds.</param>
    public void Reconcile(ClusterState state, Leased<MemberRecord> self, bool isSteady)
    {
        _keeper.Poll(state);
        var isBehind = (_lastWrite.Lease == self.Lease && state.Revision < _lastWrite.Revision)
            || (state == _outdated.State && _context.Since(_outdated.At) < _context.Timings.PollInterval);
        if (_writesInFlight > 0 || isBehind || !_writeRetry.IsOver)
            return;

        var record = Record;
        if (_restingOn == (state, record, isSteady))
            return;

        var pass = new ReconcilePass(state, PlanFor(state, record), _context.Settings, self with { Value = record }, _copies)
        {
            IsSteady = isSteady,
            Overdue = FindOverdue(state, isSteady),
        };
        List<EtcdChange> changes =
        [
            .. _copies.Select(pass.Step).OfType<EtcdChange>(),
            .. NodeRecordsIn(state).Select(node => node.UpdateIn(state)).OfType<EtcdChange>(),
        ];
        var (key, json) = (ClusterState.MemberKey(record.Name), record.ToJson());
        if (state.ValueOf(key) != json)
            changes.Add(new EtcdChange().IfUnchanged(key, self.Revision).Put(key, json, self.Lease));

        _restingOn = changes.Count == 0 && pass.IsAtRest ? (state, record, isSteady) : null;
        HasHandedOver |= IsLeaving && changes.Count == 0 && pass.HasNothingToHandOver;
        Write(changes, state, self.Lease);
    }

    private ClusterPlan PlanFor(ClusterState state, MemberRecord self)
    {
        if (_planned.State != state || _planned.Self != self)
            _planned = (state, self, new ClusterPlan(state, self));
        return _planned.Plan;
    }

    private void Follow(Layout layout)
    {
        _layoutVersion = layout.Version;
        foreach (var copy in layout.Copies.Except([.. _copies.Select(known => known.Copy)]))
        {
            var span = layout.SpanOf(copy.Shard);
            var isAway = copy.Region != _context.Settings.Region;
            if (isAway && (copy.Region != span.Home || !span.Failover.Contains(_context.Settings.Region)))
                continue;

            var name = isAway ? $"shard {copy.Shard} of region {layout.Regions[copy.Region]}"
                : copy.Region == span.Home ? $"shard {copy.Shard}"
                : $"the replica of shard {copy.Shard}";
            var lifecycle = new ShardLifecycle(copy, name, _context, _host, isAway ? null : _unfitness);
            if (_copies.Find(known => known.Copy.Shard == copy.Shard) is { } twin)
                (lifecycle.Twin, twin.Twin) = (twin, lifecycle);
            _copies.Add(lifecycle);
        }
    }

    /// <summary>The records that this node keeps true: those of the deaths that it has noticed, and its own.</summary>
    private IEnumerable<NodeRecord> NodeRecordsIn(ClusterState state)
    {
        foreach (var node in state.Missing)
        {
            if (node.DownSince is null && _context.Observer.DownSince(node.Name) is { } since)
                yield return node with { DownSince = since };
        }

        var owned = _copies.Select(copy => copy.Copy).Where(copy => state.OwnerOf(copy)?.Value.Node == _record.Number);
        int[] held = [.. owned.Select(copy => copy.Shard).Distinct().Order()];
        var mayBeAbsent = IsLeaving || (IsDraining && held.Length == 0);
        yield return new NodeRecord(_record.Name, _record.Region, _record.Address, _record.Cores, held, mayBeAbsent);
    }

    private HashSet<Copy> FindOverdue(ClusterState state, bool isSteady)
    {
        foreach (var copy in _copies)
        {
            if (isSteady && state.OwnerOf(copy.Copy) is null)
                _unownedSince.TryAdd(copy.Copy, _context.Now);
            else
                _unownedSince.Remove(copy.Copy);
        }

        return [.. _unownedSince.Where(pair => _context.Since(pair.Value) > _context.Settings.Lease).Select(pair => pair.Key)];
    }

    /// <summary>Each change is a transaction of its own, so that none fails for another's sake, or grows too long.</summary>
    private void Write(List<EtcdChange> changes, ClusterState source, long lease)
    {
        (_writesInFlight, _hasWriteFailed) = (changes.Count, false);
        foreach (var change in changes)
            _context.Etcd.Write(change, revision => OnWritten(revision, source, lease), OnWriteFailed);
    }

    private void OnWritten(long? revision, ClusterState source, long lease)
    {
        _writesInFlight--;
        if (revision is null)
            _outdated = (source, _context.Now);
        else if (lease != _lastWrite.Lease || revision > _lastWrite.Revision)
            _lastWrite = (lease, revision.Value);
    }

    /// <summary>A later state shows whether the write was made.</summary>
    private void OnWriteFailed(EtcdException failure)
    {
        _writesInFlight--;
        if (!_hasWriteFailed)
            _writeRetry.Fail();
        _hasWriteFailed = true;
        if (failure.IsRefusal)
            _health.OnWrite(failure);
    }
}
