using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>
/// One look at the roster, for one node: it starts and stops what the plan asks of that node, and says what to write to etcd.
/// Every write is conditional on the keys that it was decided from, and one that fails is simply decided again in a later round.
/// </summary>
internal sealed class Round
{
    /// <summary>Shards that a node rebuilds at once, or one a core if that is more. Too many would all seem to hang.</summary>
    private const int MostArriving = 16;

    private readonly Etcd _etcd;
    private readonly Roster _roster;
    private readonly Leased<MemberRecord> _self;
    private readonly IReadOnlyList<Tenancy> _tenancies;
    private readonly Candidate[] _nodes;
    private readonly Dictionary<int, Seat?> _plan;

    /// <param name="self">The node's record in this roster, with the standing that it has now.</param>
    public Round(Etcd etcd, Roster roster, Layout layout, Leased<MemberRecord> self, IReadOnlyList<Tenancy> tenancies)
    {
        (_etcd, _roster, _self, _tenancies) = (etcd, roster, self, tenancies);
        _nodes =
        [
            .. from listed in roster.Members
               where listed.Region == Region
               let member = listed.Number == Number ? self.Value : listed
               select new Candidate(member.Number, member.Cores, member.Standing, member.NoMemoryFor),
        ];
        _plan = SeatPlanner.Plan(tenancies.Select(tenancy => CopyOf(tenancy, layout)), _nodes)
            .ToDictionary(copy => copy.Shard, copy => copy.Seat);
    }

    /// <summary>Whether a copy with no owner key really has no owner.</summary>
    public bool MayClaim { get; init; }

    /// <summary>
    /// The shards that have been unowned for so long that the planned node cannot be coming. Any of the fittest may take them.
    /// </summary>
    public IReadOnlySet<int> Overdue { get; init; } = new HashSet<int>();

    /// <summary>Every copy is served where it should be, or fits nowhere, so that time alone will bring nothing to do.</summary>
    public bool IsAtRest => _tenancies.All(tenancy =>
        tenancy.Stage is TenancyStage.Vacant or TenancyStage.Serving
        && _roster.HeirOf(Region, tenancy.Shard) is null
        && (_roster.OwnerOf(Region, tenancy.Shard)?.Value is { } owner
            ? owner.IsServing && _plan[tenancy.Shard]?.Node == owner.Node
            : !TakersOf(tenancy).Any()));

    /// <summary>The node holds nothing that another could take.</summary>
    public bool HasNothingToHandOver => _tenancies.All(tenancy =>
        tenancy.Stage == TenancyStage.Vacant || _plan[tenancy.Shard]?.Node is not { } node || node == Number
        || !TakersOf(tenancy).Any());

    private int Number => _self.Value.Number;

    private string Region => _self.Value.Region;

    private int Arriving => _tenancies.Count(tenancy => tenancy.Stage is > TenancyStage.Vacant and < TenancyStage.Serving);

    private bool IsGiving => _tenancies.Any(tenancy => tenancy.Stage == TenancyStage.Departing);

    public EtcdChange? Step(Tenancy tenancy)
    {
        var keys = new CopyKeys(_etcd, _roster, Region, tenancy.Shard);
        return tenancy.Stage switch
        {
            TenancyStage.Vacant => WhenVacant(tenancy, keys),
            TenancyStage.Preparing => WhenPreparing(tenancy, keys),
            TenancyStage.Taking => WhenTaking(tenancy, keys),
            TenancyStage.Serving => WhenServing(tenancy, keys),
            _ => null,
        };
    }

    private EtcdChange? WhenVacant(Tenancy tenancy, CopyKeys keys)
    {
        if (IsOwn(keys.Heir))
            return keys.DropHeir();

        // A damaged log's key is kept, or else every node in turn would read it and find the same.
        if (IsOwn(keys.Owner) && !(tenancy.IsDamaged && IsPlannedHere(tenancy)))
            return keys.Heir is null ? keys.Release() : keys.PassToHeir();

        if (!tenancy.MayPrepare || !IsWanted(tenancy, keys))
            return null;

        // Planned moves go one at a time at either end, so that few keys pause at once and each pause is short.
        var hasTurn = keys.Owner is { } owner && !IsOwn(owner)
            ? owner.Value.IsServing && Arriving == 0
            : Arriving < (tenancy.MustLoadAlone ? 1 : Math.Max(MostArriving, _self.Value.Cores));
        if (!hasTurn)
            return null;

        tenancy.Prepare(IsPlannedHere(tenancy) ? _plan[tenancy.Shard]!.Value.Core : tenancy.Shard % _self.Value.Cores);
        return WhenPreparing(tenancy, keys);
    }

    private EtcdChange? WhenPreparing(Tenancy tenancy, CopyKeys keys)
    {
        if (IsOwn(keys.Owner))
            tenancy.Take();
        else if (!IsWanted(tenancy, keys))
            tenancy.Abandon();
        else if (keys.Owner is null)
            return keys.Claim(SeatOf(tenancy), _self.Lease);
        else if (keys.Heir is null && tenancy.IsCaughtUp)
            return keys.OfferHeir(SeatOf(tenancy), _self.Lease);
        return null;
    }

    private EtcdChange? WhenTaking(Tenancy tenancy, CopyKeys keys)
    {
        if (keys.Owner is null)
            return keys.Claim(SeatOf(tenancy), _self.Lease);
        if (!IsOwn(keys.Owner))
            tenancy.Abandon();
        return null;
    }

    /// <summary>A shard is kept until somebody else owns it, or its log says so. A fenced one can do no harm.</summary>
    private EtcdChange? WhenServing(Tenancy tenancy, CopyKeys keys)
    {
        if (keys.Owner is { } owner && !IsOwn(owner))
            tenancy.Evict(NameOf(owner));
        else if (keys.Owner?.Value != SeatOf(tenancy))
            return keys.Claim(SeatOf(tenancy), _self.Lease);
        else if (keys.Heir is { } heir && !IsGiving)
            tenancy.HandOver(NameOf(heir));
        return null;
    }

    /// <summary>An heir counts as the holder, so that the plan does not change its mind halfway through a move.</summary>
    private Copy CopyOf(Tenancy tenancy, Layout layout)
    {
        var holder = (_roster.HeirOf(Region, tenancy.Shard) ?? _roster.OwnerOf(Region, tenancy.Shard))?.Value;
        var span = layout.Spans.TakeWhile(span => span != layout.SpanOf(tenancy.Shard)).Count();
        var seat = holder is null ? (Seat?)null : new Seat(holder.Node, holder.Core);
        return new Copy(tenancy.Shard, span, IsPrimary: tenancy.Role != ShardRole.Replica, seat);
    }

    private bool IsWanted(Tenancy tenancy, CopyKeys keys) => keys.Owner is null
        ? MayClaim && (IsPlannedHere(tenancy) || (IsAmongTheFittestFor(tenancy) && Overdue.Contains(tenancy.Shard)))
        : IsPlannedHere(tenancy);

    private IEnumerable<Candidate> TakersOf(Tenancy tenancy) =>
        _nodes.Where(node => node.Standing != Standing.Leaving && node.HasMemoryFor(tenancy.Shard));

    private bool IsAmongTheFittestFor(Tenancy tenancy) =>
        _self.Value.Standing != Standing.Leaving && TakersOf(tenancy).All(node => node.Standing >= _self.Value.Standing);

    private bool IsPlannedHere(Tenancy tenancy) =>
        _plan[tenancy.Shard]?.Node == Number && _self.Value.Standing != Standing.Leaving;

    private bool IsOwn(Leased<SeatRecord>? key) => key?.Lease == _self.Lease;

    private SeatRecord SeatOf(Tenancy tenancy) => new(Number, tenancy.Core, IsServing: tenancy.Stage == TenancyStage.Serving);

    private string NameOf(Leased<SeatRecord> key) => _roster.MemberWith(key.Value.Node)!.Value.Name;

    /// <summary>The two keys of one copy as the roster has them, and the changes that can be made to them.</summary>
    private sealed class CopyKeys(Etcd etcd, Roster roster, string region, int shard)
    {
        private readonly string _ownerKey = Roster.OwnerKey(region, shard), _heirKey = Roster.HeirKey(region, shard);

        public Leased<SeatRecord>? Owner { get; } = roster.OwnerOf(region, shard);

        public Leased<SeatRecord>? Heir { get; } = roster.HeirOf(region, shard);

        private EtcdChange Change =>
            etcd.Change().IfUnchanged(_ownerKey, roster.RevisionOf(_ownerKey)).IfUnchanged(_heirKey, roster.RevisionOf(_heirKey));

        public EtcdChange Claim(SeatRecord seat, long lease) => Change.Put(_ownerKey, seat.ToJson(), lease).Delete(_heirKey);

        public EtcdChange PassToHeir() => Claim(Heir!.Value, Heir.Lease);

        public EtcdChange Release() => Change.Delete(_ownerKey);

        public EtcdChange OfferHeir(SeatRecord seat, long lease) => Change.Put(_heirKey, seat.ToJson(), lease);

        public EtcdChange DropHeir() => Change.Delete(_heirKey);
    }
}
