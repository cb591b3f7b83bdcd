using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>A region's copy of a shard: the primary, or a replica.</summary>
internal readonly record struct Copy(int Shard, int Region);

/// <summary>
/// Stands in for etcd and the leases, and is far less reliable than they are, since safety must not rest on them. All that it
/// promises is that, once the faults are over, each copy comes to have one holder and every node learns which.
/// </summary>
internal sealed class Placement
{
    private readonly World _world;
    private readonly Dice _dice;
    private readonly MemberMachine[] _machines;
    private readonly Layout _layout;
    private readonly ushort[,] _holders;
    private readonly List<Member> _members = [];
    private readonly List<Copy> _beingTaken = [];
    private readonly double _lateRate;
    private readonly double _alertness;

    public Placement(World world, MemberMachine[] machines)
    {
        (_world, _dice, _machines, _layout) = (world, world.Dice, machines, world.Scenario.Geography.Layout);
        (_lateRate, _alertness) = (_dice.Pick(0, 0.05, 0.3), _dice.Pick(0.3, 0.6, 1));
        Copies =
        [
            .. from shard in Enumerable.Range(0, _layout.ShardCount)
               from region in Enumerable.Range(0, _layout.Regions.Count)
               where _layout.RoleOf(shard, region) is not null
               select new Copy(shard, region),
        ];
        _holders = new ushort[_layout.ShardCount, _layout.Regions.Count];
        foreach (var copy in Copies)
            _holders[copy.Shard, copy.Region] = CoreId.None;
        Map = Draw(version: 1);
    }

    public ShardMap Map { get; private set; }

    public IReadOnlyList<Copy> Copies { get; }

    /// <summary>What is still to be put right, or null.</summary>
    public string? Unsettled
    {
        get
        {
            if (Copies.Where(copy => HolderOf(copy) is null).ToList() is [var orphan, ..])
                return $"nobody holds {orphan}: {string.Join("; ", _machines.Select(machine => machine.LastFailure))}";
            if (_beingTaken.Count > 0 || Array.Exists(_machines, machine => machine.HasShardsInTransit) || Usurpers().Any())
                return "a shard is on the move";
            return _machines.SelectMany(machine => machine.Loops).Any(loop => loop.Core.Map != Map)
                ? "a map is out of date"
                : null;
        }
    }

    public void Start()
    {
        foreach (var copy in Copies)
            Reassign(copy);
        SweepLater();
    }

    /// <summary>Returns a map that has the member.</summary>
    public ShardMap Join(Member member)
    {
        if (!_members.Contains(member))
            _members.Add(member);
        Publish();
        return Map;
    }

    /// <summary>The core that the map names, if it does hold the copy.</summary>
    public CoreLoop? HolderOf(Copy copy)
    {
        var core = _holders[copy.Shard, copy.Region];
        var loop = core == CoreId.None ? null : _machines[CoreId.NodeOf(core)].LoopAt(CoreId.IndexOf(core));
        return loop?.Core.Shards.Any(shard => shard.Id == copy.Shard) == true ? loop : null;
    }

    /// <summary>Has a node catch up, then the holder hand over, and then the node take the copy.</summary>
    public void Move(Copy copy)
    {
        if (HolderOf(copy) is not { } holder)
            return;

        _world.Note(Fault.ShardMoved, copy);
        Reassign(copy, holder.Machine, beforeTaking: () =>
        {
            holder.Post(core => core.HandOver(copy.Shard));
            return HolderOf(copy) == holder;
        });
    }

    /// <summary>Has a node take the copy from a holder that is told nothing, and may hear nothing for long.</summary>
    public void TakeOver(Copy copy)
    {
        if (HolderOf(copy)?.Machine is not MemberMachine holder)
            return;

        _world.Note(Fault.ShardTakenOver, copy);
        if (!_dice.OneIn(3))
            holder.Deafen(_world.Spell());
        Reassign(copy, holder);
    }

    public void SendTwoClaimants(Copy copy)
    {
        _world.Note(Fault.TwoClaimants, copy);
        Reassign(copy);
        Reassign(copy);
    }

    private ShardMap Draw(long version) => new(_layout, [.. _members], (shard, region) => _holders[shard, region], version);

    private void Publish()
    {
        var map = Map = Draw(Map.Version + 1);
        foreach (var machine in _machines)
        {
            var isLate = _world.Strikes(_lateRate);
            if (isLate)
                _world.Note(Fault.MapLate, machine);
            _world.Scheduler.After(isLate ? _world.Spell() : _world.Latency(), () => machine.Hear(map));
        }
    }

    /// <param name="rather">A machine to pass over, if there is another.</param>
    private void Reassign(Copy copy, Machine? rather = null, Func<bool>? beforeTaking = null)
    {
        _beingTaken.Add(copy);
        _world.Scheduler.After(_world.Latency(), () =>
        {
            var able = Array.FindAll(_machines, machine => machine.IsServing && machine.Member.Region == copy.Region);
            var candidates = able.Length > 1 ? Array.FindAll(able, machine => machine != rather) : able;
            var loop = candidates.Length > 0 ? _dice.PickFrom(candidates).Take(copy.Shard, beforeTaking) : null;

            // The news may overtake the shard, or that of a later claim.
            var delay = _world.Strikes(_lateRate / 2) ? _world.Spell() / 4 : _world.Latency();
            _world.Scheduler.After(delay, () => Announce(copy, loop));
        });
    }

    private void Announce(Copy copy, CoreLoop? holder)
    {
        _world.Scheduler.After(2 * _world.Scenario.Latency, () => _beingTaken.Remove(copy));
        if (holder is not { IsRunning: true })
            return;
        _holders[copy.Shard, copy.Region] = holder.Id;
        _world.Trace.Log?.Invoke($"the map gives {copy} to {holder} of {holder.Machine}");
        Publish();
    }

    private void SweepLater() => _world.Scheduler.After(_dice.NextInt64(_world.Scenario.Tick), () =>
    {
        foreach (var member in _members.FindAll(member => _machines[member.Number].Loops.Length == 0 && Notices()))
            Expel(member);
        foreach (var copy in Copies.Where(copy => !_beingTaken.Contains(copy) && HolderOf(copy) is null && Notices()))
            Reassign(copy);

        // Most find out for themselves, by being fenced.
        foreach (var (loop, shard) in Usurpers().Where(_ => !_world.Strikes(0.98)).ToList())
            loop.Post(core => core.Evict(shard));
        foreach (var machine in _machines.Where(machine => machine.Loops.Length > 0 && !_world.Strikes(0.8)))
            machine.Hear(Map);
        SweepLater();
    });

    private bool Notices() => !_world.Strikes(1 - _alertness);

    private void Expel(Member member)
    {
        _members.Remove(member);
        foreach (var (shard, region) in Copies.Where(copy => CoreId.NodeOf(_holders[copy.Shard, copy.Region]) == member.Number))
            _holders[shard, region] = CoreId.None;
        Publish();
    }

    /// <summary>Cores that hold a shard which the map gives to another.</summary>
    private IEnumerable<(CoreLoop Loop, int Shard)> Usurpers() =>
        from machine in _machines
        from loop in machine.Loops
        from shard in loop.Core.Shards
        where _holders[shard.Id, machine.Member.Region] != loop.Id
            && !_beingTaken.Contains(new Copy(shard.Id, machine.Member.Region))
        select (loop, (int)shard.Id);
}
