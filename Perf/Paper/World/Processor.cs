using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>
/// A core as a queue. Like the server's loop it works in turns: it takes all that has arrived, polls, flushes, and then writes
/// once to each peer. A turn lasts for as long as it has been charged, and nothing leaves or begins before its end.
/// </summary>
internal class Processor
{
    private readonly Queue<Action> _work = new();
    private readonly Queue<Action> _inbox = new();
    private readonly List<Packet> _arrived = [];
    private readonly HashSet<Processor> _senders = [];
    private readonly Dictionary<Processor, Packet> _leaving = [];
    private readonly Action _onAlarm;
    private readonly bool _isClient;
    private long _alarm = Duration.Never;
    private long _busyUntil;
    private long _spent;
    private bool _isInTurn;

    protected Processor(World world, int region)
        : this(world, region, isClient: false)
    {
    }

    private Processor(World world, int region, bool isClient)
    {
        (World, Region, _isClient) = (world, region, isClient);
        Costs = isClient ? Costs.None : world.Costs;
        _onAlarm = () =>
        {
            if (_alarm == world.Now)
                Turn();
        };
    }

    public World World { get; }

    public int Region { get; }

    public Costs Costs { get; }

    /// <summary>How far the turn has got, by what it has been charged.</summary>
    public long Moment => World.Now + _spent;

    /// <summary>When it next has work, unless something arrives before.</summary>
    protected virtual long Deadline => Duration.Never;

    /// <summary>Clients have machines enough, as in the paper, so they are charged nothing.</summary>
    public static Processor ForClients(World world, int region) => new(world, region, isClient: true);

    public void Spend(long nanoseconds) => _spent += nanoseconds;

    /// <summary>Sends a message, which is whatever its receiver does with it.</summary>
    public void Send(Processor to, Action message)
    {
        if (to == this)
        {
            _inbox.Enqueue(message);
            Wake();
            return;
        }

        if (!_leaving.TryGetValue(to, out var packet))
            _leaving[to] = packet = new Packet(this, to);
        packet.Add(message);
        World.Messages += _isClient || to._isClient ? 0 : 1;
        Wake();
    }

    /// <summary>Has it do something before it takes its next message.</summary>
    public void Post(Action work)
    {
        _work.Enqueue(work);
        Wake();
    }

    public void Wake()
    {
        if (!_isInTurn)
            WakeAt(World.Now);
    }

    protected virtual void Poll()
    {
    }

    protected virtual void Flush()
    {
    }

    private void WakeAt(long time)
    {
        time = Math.Max(time, Math.Max(_busyUntil, World.Now));
        if (time < _alarm)
            World.Time.At(_alarm = time, _onAlarm);
    }

    private void Turn()
    {
        (_alarm, _isInTurn) = (Duration.Never, true);
        foreach (var packet in _arrived)
        {
            Spend(_senders.Add(packet.From) ? Costs.Packet : 0);
            packet.ForEach(_inbox.Enqueue);
        }

        _arrived.Clear();
        _senders.Clear();
        Drain();
        Poll();
        Drain();
        Flush();

        foreach (var packet in _leaving.Values)
        {
            Spend(Costs.Packet);
            World.Time.At(Moment + World.Geography.OneWay(Region, packet.To.Region), packet.Arrive);
        }

        _leaving.Clear();
        World.Work += _spent;
        (_busyUntil, _spent, _isInTurn) = (Moment + 1, 0, false);
        WakeAt(_work.Count + _inbox.Count > 0 ? World.Now : Deadline);
    }

    private void Drain()
    {
        while (_work.Count + _inbox.Count > 0)
        {
            Spend(_work.Count == 0 ? Costs.Message : 0);
            (_work.Count > 0 ? _work : _inbox).Dequeue()();
        }
    }

    private sealed class Packet(Processor from, Processor to) : List<Action>
    {
        public Processor From => from;

        public Processor To => to;

        public void Arrive()
        {
            to._arrived.Add(this);
            to.Wake();
        }
    }
}
