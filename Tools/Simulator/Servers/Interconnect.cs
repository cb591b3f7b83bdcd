using System.Runtime.CompilerServices;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Simulator;

/// <summary>Carries messages between cores, badly.</summary>
internal sealed class Interconnect(World world, Func<int, CoreLoop?> coreAt)
{
    private const int RememberedLetters = 48;
    private const int Slots = Geography.MostRegions * Geography.MostNodesPerRegion * Geography.MostCoresPerNode;

    private readonly Scenario _scenario = world.Scenario;
    private readonly Geography _geography = world.Scenario.Geography;
    private readonly long[,] _lastArrival = new long[Slots, Slots];
    private readonly long[,] _cutUntil = new long[Slots, Slots];
    private readonly long[,] _regionsCutUntil = new long[Geography.MostRegions, Geography.MostRegions];
    private readonly long[] _congestedUntil = new long[Slots];
    private readonly bool _noticesCuts = world.Dice.OneIn(3);
    private readonly Queue<Letter> _recent = new();

    public bool IsCongested(int core) => world.Now < _congestedUntil[SlotOf(core)] && !world.IsHealed;

    /// <summary>In some runs a link between nodes notices a cut at once, and in the others never.</summary>
    public bool CanReach(int from, int to) => CoreId.NodeOf(from) == CoreId.NodeOf(to) || !_noticesCuts || !IsCut(from, to);

    public void Congest(int core)
    {
        world.Note(Fault.Congestion, WireText.OfCore(core));
        _congestedUntil[SlotOf(core)] = world.Now + (world.Spell() / 2);
    }

    /// <summary>Loses all that goes one way, for a while.</summary>
    public void Partition(int from, int to)
    {
        world.Note(Fault.Partition, $"{WireText.OfCore(from)} to {WireText.OfCore(to)}");
        _cutUntil[SlotOf(from), SlotOf(to)] = world.Now + world.Spell();
    }

    public void Partition(Member from, Member to, bool isOneWay)
    {
        if (from == to)
            return;

        world.Note(Fault.NodesPartitioned, $"{from.Name} {(isOneWay ? "to" : "and")} {to.Name}");
        var until = world.Now + world.Spell();
        foreach (var (sender, receiver) in SlotsOf(from).SelectMany(_ => SlotsOf(to), ValueTuple.Create))
        {
            _cutUntil[sender, receiver] = until;
            if (!isOneWay)
                _cutUntil[receiver, sender] = until;
        }
    }

    public void PartitionRegions(int from, int to, bool isOneWay)
    {
        if (from == to)
            return;

        world.Note(Fault.RegionsPartitioned, $"region {from} {(isOneWay ? "to" : "and")} region {to}");
        _regionsCutUntil[from, to] = world.Now + world.Spell();
        if (!isOneWay)
            _regionsCutUntil[to, from] = _regionsCutUntil[from, to];
    }

    /// <summary>When what a connection sends now is across, short of the usual latency. It outwaits a partition.</summary>
    public long Crossing(int fromRegion, int toRegion) =>
        Math.Max(world.Now, _regionsCutUntil[fromRegion, toRegion]) + _geography.Distance(fromRegion, toRegion);

    /// <summary>Delivers most of the recent messages once more, all at once and in any order.</summary>
    public void Echo()
    {
        foreach (var letter in _recent.Where(_ => !world.Dice.OneIn(3)))
            DeliverAfter(world.Latency(), letter, Fault.MessageRepeated);
    }

    /// <summary>The sender fills the message afterwards, before time moves on.</summary>
    public void Send(CoreLoop sender, int to, byte[] message)
    {
        var arrival = world.Now + _geography.Distance(RegionOf(sender.Id), RegionOf(to))
            + (sender.Id == to ? 1 + (world.Latency() / 16) : world.Latency());
        ref var last = ref _lastArrival[SlotOf(sender.Id), SlotOf(to)];
        var overtakes = arrival < last && !_scenario.KeepsOrder && !world.IsHealed;
        last = Math.Max(last, arrival);
        world.Scheduler.At(overtakes ? arrival : last, () => Arrive(new Letter(sender, to, message), overtakes));
    }

    private static int SlotOf(int core) =>
        (Geography.PlaceOf(CoreId.NodeOf(core)) * Geography.MostCoresPerNode) + CoreId.IndexOf(core);

    private static IEnumerable<int> SlotsOf(Member member) => Enumerable.Range(SlotOf(CoreId.Of(member.Number, 0)), member.Cores);

    private int RegionOf(int core) => _geography.Members[Geography.PlaceOf(CoreId.NodeOf(core))].Region;

    private bool IsCut(int from, int to) =>
        world.Now < Math.Max(_cutUntil[SlotOf(from), SlotOf(to)], _regionsCutUntil[RegionOf(from), RegionOf(to)]);

    private void Arrive(Letter letter, bool overtakes)
    {
        var rates = _scenario.RatesFor(letter.Kind);
        if (letter.Kind is not (MessageKind.Heartbeat or MessageKind.Progress))
            _recent.Enqueue(letter);
        if (_recent.Count > RememberedLetters)
            _recent.Dequeue();

        if (world.Strikes(rates.Repeat))
            DeliverAfter(world.Dice.Pick(world.Latency(), world.Spell()), letter, Fault.MessageRepeated);
        if (world.Strikes(IsCut(letter.Sender.Id, letter.To) ? 1 : rates.Loss))
            world.Note(Fault.MessageLost, letter);
        else if (letter.Kind == MessageKind.Shipment && world.Strikes(rates.Loss))
            Deliver(Damaged(letter), Fault.ShipmentDamaged);
        else if (world.Strikes(rates.Late))
            DeliverAfter(world.Spell(), letter, Fault.MessageLate);
        else
            Deliver(letter, overtakes ? Fault.MessageReordered : null);
    }

    /// <summary>A copy with one bit changed, anywhere after its envelope.</summary>
    private Letter Damaged(Letter letter)
    {
        byte[] message = [.. letter.Message];
        message[world.Dice.Next(Unsafe.SizeOf<Envelope>(), message.Length)] ^= (byte)(1 << world.Dice.Next(8));
        return letter with { Message = message };
    }

    private void DeliverAfter(long delay, Letter letter, Fault fault) =>
        world.Scheduler.After(delay, () => Deliver(letter, fault));

    private void Deliver(Letter letter, Fault? fault)
    {
        // A node's rings die with it. Between processes, a message outlives its sender, and may reach a later incarnation.
        if (coreAt(letter.To) is not { } receiver || (_scenario.Shape == Shape.OneNode && !letter.Sender.IsRunning))
            return;

        if (fault is { } kind)
            world.Note(kind, letter);
        else
            world.Trace.Log?.Invoke(letter.ToString());
        world.Trace.Add(letter.Message);
        receiver.Post(core => core.OnMessage(letter.Message));
    }

    private sealed record Letter(CoreLoop Sender, int To, byte[] Message)
    {
        public MessageKind Kind => (MessageKind)Message[0];

        public override string ToString() => $"{Sender} > {WireText.OfCore(To)}: {WireText.OfMessage(Message)}";
    }
}
