namespace K2Fast.Simulator;

/// <summary>Carries messages between cores, badly.</summary>
internal sealed class Interconnect(World world, Func<int, CoreLoop?> coreAt)
{
    private readonly Scenario _scenario = world.Scenario;
    private readonly long[,] _lastArrival = new long[Scenario.MostCores, Scenario.MostCores];
    private readonly long[,] _cutUntil = new long[Scenario.MostCores, Scenario.MostCores];
    private readonly long[] _congestedUntil = new long[Scenario.MostCores];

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

    /// <summary>The sender fills the message afterwards, before time moves on.</summary>
    public void Send(CoreLoop sender, int to, byte[] message)
    {
        var letter = new Letter(sender, to, message);
        if (world.Strikes(world.Now < _cutUntil[sender.Index, to] ? 1 : _scenario.LossRate))
        {
            world.Scheduler.After(0, () => world.Note(Fault.MessageLost, letter));
            return;
        }

        var arrival = world.Now + (sender.Index == to ? 1 + (world.Latency() / 16) : world.Latency());
        ref var last = ref _lastArrival[sender.Index, to];
        if (world.Strikes(_scenario.LateRate))
            Deliver(letter, arrival + world.Spell(), Fault.MessageLate);
        else if (arrival < last && !_scenario.KeepsOrder && !world.IsHealed)
            Deliver(letter, arrival, Fault.MessageReordered);
        else
            Deliver(letter, last = Math.Max(last, arrival), fault: null);

        if (world.Strikes(_scenario.RepeatRate))
            Deliver(letter, arrival + world.Dice.Pick(world.Latency(), world.Spell()), Fault.MessageRepeated);
    }

    private void Deliver(Letter letter, long arrival, Fault? fault) => world.Scheduler.At(arrival, () =>
    {
        // A node's rings die with it. Between processes, a message outlives its sender, and may reach a later incarnation.
        if (coreAt(letter.To) is not { } receiver || (_scenario.Shape == Shape.OneNode && !letter.Sender.IsRunning))
            return;
        if (fault is { } kind)
            world.Note(kind, "the next message");
        world.Trace.Add(letter.Message);
        world.Trace.Log?.Invoke(letter.ToString());
        receiver.Post(core => core.OnMessage(letter.Message));
    });

    private sealed record Letter(CoreLoop Sender, int To, byte[] Message)
    {
        public override string ToString() => $"{Sender} > core {To}: {WireText.OfMessage(Message)}";
    }
}
