using K2Fast.Engine;

namespace K2Fast.Simulator;

/// <summary>Carries messages between cores, badly.</summary>
internal sealed class Interconnect(World world, Func<int, CoreLoop?> coreAt)
{
    private const int RememberedLetters = 48;

    private readonly Scenario _scenario = world.Scenario;
    private readonly long[,] _lastArrival = new long[Scenario.MostCores, Scenario.MostCores];
    private readonly long[,] _cutUntil = new long[Scenario.MostCores, Scenario.MostCores];
    private readonly long[] _congestedUntil = new long[Scenario.MostCores];
    private readonly Queue<Letter> _recent = new();

    public bool IsCongested(int core) => world.Now < _congestedUntil[core] && !world.IsHealed;

    public void Congest(int core)
    {
        world.Note(Fault.Congestion, $"core {core}");
        _congestedUntil[core] = world.Now + (world.Spell() / 2);
    }

    /// <summary>Loses all that goes one way, for a while.</summary>
    public void Partition(int from, int to)
    {
        world.Note(Fault.Partition, $"core {from} to core {to}");
        _cutUntil[from, to] = world.Now + world.Spell();
    }

    /// <summary>Delivers most of the recent messages once more, all at once and in any order.</summary>
    public void Echo()
    {
        foreach (var letter in _recent.Where(_ => !world.Dice.OneIn(3)))
            DeliverAfter(world.Latency(), letter, Fault.MessageRepeated);
    }

    /// <summary>The sender fills the message afterwards, before time moves on.</summary>
    public void Send(CoreLoop sender, int to, byte[] message)
    {
        var arrival = world.Now + (sender.Index == to ? 1 + (world.Latency() / 16) : world.Latency());
        ref var last = ref _lastArrival[sender.Index, to];
        var overtakes = arrival < last && !_scenario.KeepsOrder && !world.IsHealed;
        last = Math.Max(last, arrival);
        world.Scheduler.At(overtakes ? arrival : last, () => Arrive(new Letter(sender, to, message), overtakes));
    }

    private void Arrive(Letter letter, bool overtakes)
    {
        var rates = _scenario.RatesFor(letter.Kind);
        if (letter.Kind != MessageKind.Heartbeat)
            _recent.Enqueue(letter);
        if (_recent.Count > RememberedLetters)
            _recent.Dequeue();

        if (world.Strikes(rates.Repeat))
            DeliverAfter(world.Dice.Pick(world.Latency(), world.Spell()), letter, Fault.MessageRepeated);
        if (world.Strikes(world.Now < _cutUntil[letter.Sender.Index, letter.To] ? 1 : rates.Loss))
            world.Note(Fault.MessageLost, letter);
        else if (world.Strikes(rates.Late))
            DeliverAfter(world.Spell(), letter, Fault.MessageLate);
        else
            Deliver(letter, overtakes ? Fault.MessageReordered : null);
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

        public override string ToString() => $"{Sender} > core {To}: {WireText.OfMessage(Message)}";
    }
}
