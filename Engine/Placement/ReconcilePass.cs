using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>
/// One look at the cluster's state, for one node: it starts and stops what the plan asks of that node, and says what to write
/// to etcd. Every write is conditional on the keys that it was decided from, and one that fails is decided again in a later pass.
/// </summary>
/// <remarks>
/// A pass takes each copy one step on, by its <see cref="LifecycleStage"/>. On the node that is to have it:
/// <code>
/// stage       in a failover, with no owner key       in a planned move
/// vacant      start to replay the log                the same
/// preparing   claim the owner key                    once caught up, offer to be the transfer target
///             once the key is its own, fence         the same
/// taking      wait for the rest of the replay        the same
/// adopting    wait for the core to have the shard    the same
/// serving     mark the key as serving                the same
/// </code>
/// An owner that sees a transfer target stops serving. Once its copy is vacant, it passes the owner key to the target.
/// </remarks>
internal sealed class ReconcilePass
{
    /// <summary>Shards that a node rebuilds at once, or one a core if that is more. Too many would all seem to hang.</summary>
    private const int MostArriving = 16;

    private readonly ClusterState _state;
    private readonly Leased<MemberRecord> _self;
    private readonly IReadOnlyList<ShardLifecycle> _copies;
    private readonly PlacementSettings _settings;
    private readonly ClusterPlan _plan;

    /// <param name="self">The node's record in this state, but with the eligibility that it has now.</param>
    public ReconcilePass(
        ClusterState state,
        ClusterPlan plan,
        PlacementSettings settings,
        Leased<MemberRecord> self,
        IReadOnlyList<ShardLifecycle> copies)
    {
        (_state, _plan, _settings, _self, _copies) = (state, plan, settings, self, copies);
    }

    /// <summary>Whether a copy with no owner key really has no owner. See <see cref="Membership.IsSteady"/>.</summary>
    public bool IsSteady { get; init; }

    /// <summary>
    /// The copies that have been unowned for so long that the planned node cannot be coming. Any of the fittest may take them.
    /// </summary>
    public IReadOnlySet<Copy> Overdue { get; init; } = new HashSet<Copy>();

    /// <summary>Every copy is served where it should be, or has no node to go to, so time alone brings nothing to do.</summary>
    public bool IsAtRest => _copies.All(copy =>
        (copy.Stage == LifecycleStage.Vacant || (copy.Stage == LifecycleStage.Serving && copy.Role == RoleOf(copy)))
        && _state.TargetOf(copy.Copy) is null
        && (_state.OwnerOf(copy.Copy)?.Value is { } owner
            ? owner.IsServing && _plan[copy.Copy]?.Node == owner.Node
            : _plan[copy.Copy] is null && copy.Stage == LifecycleStage.Vacant));

    /// <summary>The node holds nothing that another could take.</summary>
    public bool HasNothingToHandOver => _copies.All(copy =>
        copy.Stage == LifecycleStage.Vacant || _plan[copy.Copy]?.Node is not { } node || node == Number);

    private int Number => _self.Value.Number;

    private int Arriving => _copies.Count(copy => copy.Stage is > LifecycleStage.Vacant and < LifecycleStage.Serving);

    private bool IsGiving => _copies.Any(copy => copy.Stage == LifecycleStage.Departing);

    /// <summary>Takes a copy one step on, and returns what that needs written to etcd, if anything.</summary>
    public EtcdChange? Step(ShardLifecycle copy)
    {
        var keys = new CopyKeys(_state, copy.Copy);
        return copy.Stage switch
        {
            LifecycleStage.Vacant => WhenVacant(copy, keys),
            LifecycleStage.Preparing => WhenPreparing(copy, keys),
            LifecycleStage.Taking => WhenTaking(copy, keys),
            LifecycleStage.Serving => WhenServing(copy, keys),
            _ => null,
        };
    }

    private EtcdChange? WhenVacant(ShardLifecycle copy, CopyKeys keys)
    {
        if (IsOwn(keys.Target))
            return keys.DropTarget();

        // A damaged log's key is kept, or else every node in turn would read it and find the same.
        if (IsOwn(keys.Owner) && !(copy.IsDamaged && IsPlannedHere(copy)))
            return keys.Target is null ? keys.Release() : keys.PassToTarget();

        if (!copy.MayPrepare || !IsWanted(copy, keys))
            return null;

        // Planned moves go one at a time at either end, so that few keys pause at once and each pause is short.
        var hasTurn = keys.Owner is { } owner && !IsOwn(owner)
            ? owner.Value.IsServing && Arriving == 0
            : Arriving < Math.Max(MostArriving, _self.Value.Cores);
        if (!hasTurn)
            return null;

        var (shard, region) = copy.Copy;
        var away = region == _settings.Region
            ? null
            : ClusterIdentity.StoreOf(_state.Layout.Regions[region], _state.Listing, _settings.Cluster);
        copy.Prepare(RoleOf(copy)!.Value, IsPlannedHere(copy) ? _plan[copy.Copy]!.Value.Core : shard % _self.Value.Cores, away);
        return WhenPreparing(copy, keys);
    }

    private EtcdChange? WhenPreparing(ShardLifecycle copy, CopyKeys keys)
    {
        if (IsOwn(keys.Owner))
            copy.Take();
        else if (!IsWanted(copy, keys))
            copy.Abandon();
        else if (keys.Owner is null)
            return keys.Claim(AssignmentOf(copy), _self.Lease);
        else if (keys.Target is null && copy.IsCaughtUp)
            return keys.OfferAsTarget(AssignmentOf(copy), _self.Lease);
        return null;
    }

    private EtcdChange? WhenTaking(ShardLifecycle copy, CopyKeys keys)
    {
        if (keys.Owner is null)
            return keys.Claim(AssignmentOf(copy), _self.Lease);
        if (!IsOwn(keys.Owner))
            copy.Abandon();
        return null;
    }

    /// <summary>
    /// A shard is kept until somebody else owns it, or its log is fenced. Claiming its key here marks the key as serving, or puts
    /// it back if it went with a lost lease.
    /// </summary>
    private EtcdChange? WhenServing(ShardLifecycle copy, CopyKeys keys)
    {
        if (keys.Owner is { } owner && !IsOwn(owner))
            copy.Evict(NameOf(owner));
        else if (!_plan.Has(copy.Copy))
            copy.Release(RoleOf(copy) is null ? "which the layout no longer has" : "as its primary is served in this region");
        else if (keys.Owner?.Value != AssignmentOf(copy))
            return keys.Claim(AssignmentOf(copy), _self.Lease);
        else if (keys.Target is { } target && !IsGiving)
            copy.HandOver(NameOf(target));
        else if (copy.Role != RoleOf(copy) && !IsGiving && Arriving == 0)
            copy.Release("to open it again, as it has gained its first replica or lost its last");
        return null;
    }

    private ShardRole? RoleOf(ShardLifecycle copy) => _state.Layout.RoleOf(copy.Copy.Shard, copy.Copy.Region);

    /// <summary>Whether this node should take the copy.</summary>
    private bool IsWanted(ShardLifecycle copy, CopyKeys keys) => keys.Owner is null
        ? IsSteady && (IsPlannedHere(copy)
            || (Overdue.Contains(copy.Copy) && _plan.MayStandIn(copy.Copy, _settings.Region, _self.Value.Eligibility)))
        : IsPlannedHere(copy);

    private bool IsPlannedHere(ShardLifecycle copy) =>
        _plan[copy.Copy]?.Node == Number && _self.Value.Eligibility != Eligibility.Leaving;

    private bool IsOwn(Leased<AssignmentRecord>? key) => key?.Lease == _self.Lease;

    private AssignmentRecord AssignmentOf(ShardLifecycle copy) =>
        new(Number, copy.Core, IsServing: copy.Stage == LifecycleStage.Serving);

    private string NameOf(Leased<AssignmentRecord> key) => _state.MemberWith(key.Value.Node)!.Value.Name;

    /// <summary>The owner key and the transfer target's key of one copy, and the changes that can be made to them.</summary>
    private sealed class CopyKeys(ClusterState state, Copy copy)
    {
        private readonly string _ownerKey = state.OwnerKeyOf(copy);
        private readonly string _targetKey = state.TargetKeyOf(copy);

        public Leased<AssignmentRecord>? Owner { get; } = state.OwnerOf(copy);

        public Leased<AssignmentRecord>? Target { get; } = state.TargetOf(copy);

        private EtcdChange Change => new EtcdChange()
            .IfUnchanged(_ownerKey, state.RevisionOf(_ownerKey))
            .IfUnchanged(_targetKey, state.RevisionOf(_targetKey));

        public EtcdChange Claim(AssignmentRecord assignment, long lease) =>
            Change.Put(_ownerKey, assignment.ToJson(), lease).Delete(_targetKey);

        public EtcdChange PassToTarget() => Claim(Target!.Value, Target.Lease);

        public EtcdChange Release() => Change.Delete(_ownerKey);

        public EtcdChange OfferAsTarget(AssignmentRecord assignment, long lease) =>
            Change.Put(_targetKey, assignment.ToJson(), lease);

        public EtcdChange DropTarget() => Change.Delete(_targetKey);
    }
}
