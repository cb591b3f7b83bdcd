using K2Fast.Workloads;

namespace K2Fast.Perf.Paper;

/// <summary>
/// Works the cost table out from a real node's CPU time and latency, on plain requests whose counts of messages and keys are
/// known. All their keys are on one shard. None of them is a workload that the simulator is then checked on.
/// </summary>
internal sealed class Calibration
{
    /// <summary>A get of one key would take the engine's short cut, and send no message.</summary>
    private const int FewKeys = 2;

    private const int ManyKeys = 8;
    private const int ManyConnections = 16;

    /// <summary>The request, the message to the shard, and its answer. A put also has its log record.</summary>
    private const int MessagesOfGet = 3, MessagesOfPut = 4;

    /// <summary>A request and its reply. A put's flush has two more.</summary>
    private const int Packets = 2;

    private readonly KeySet _keys = new("{one}", KeySet.StandardCount);
    private readonly List<Costs> _rounds = [];

    /// <summary>The median of the rounds.</summary>
    public Costs Costs => new(
        Median(each => each.Packet), Median(each => each.Message), Median(each => each.Read), Median(each => each.Write),
        Median(each => each.Flush), Median(each => each.Loopback));

    public static Row RowOf(Costs costs) => new()
    {
        ["workload"] = "calibration",
        ["system"] = K2FastServer.Kind,
        ["packet_us"] = costs.Packet / 1000.0,
        ["message_us"] = costs.Message / 1000.0,
        ["read_us"] = costs.Read / 1000.0,
        ["write_us"] = costs.Write / 1000.0,
        ["flush_us"] = costs.Flush / 1000.0,
        ["loopback_us"] = costs.Loopback / 1000.0,
    };

    public Task PrepareAsync(RealNode node) => node.PrepareAsync(Workload.Named(Workload.YcsbT, _keys));

    public async Task RunRoundAsync(RealNode node)
    {
        var get = await node.MeasureAsync(Gets(FewKeys), RealNode.Crowd);
        var gets = await node.MeasureAsync(Gets(ManyKeys), RealNode.Crowd);
        var puts = await node.MeasureAsync(Puts(ManyKeys), RealNode.Crowd);
        var unbatched = await node.MeasureAsync(Gets(FewKeys), callers: 1, ManyConnections);
        var loneGet = await node.MeasureAsync(Gets(FewKeys), callers: 1);
        var lonePut = await node.MeasureAsync(Puts(1), callers: 1);

        var read = (gets.Cpu - get.Cpu) / (ManyKeys - FewKeys);
        var message = (get.Cpu - (FewKeys * read)) / MessagesOfGet;
        var write = (puts.Cpu - (MessagesOfPut * message)) / ManyKeys;
        var packet = (unbatched.Cpu - get.Cpu) / Packets;
        var loopback = loneGet.Latency - get.Cpu - (Packets * packet);
        var flush = lonePut.Latency - loopback - (MessagesOfPut * message) - write - (2 * Packets * packet);
        _rounds.Add(new Costs((long)packet, (long)message, (long)read, (long)write, (long)flush, (long)loopback));
    }

    private RequestWorkload Gets(int count) => new("gets", _keys, count, writeShare: 0);

    private RequestWorkload Puts(int count) => new("puts", _keys, count, writeShare: 1);

    private long Median(Func<Costs, long> cost) =>
        Spread.Of(_rounds.Select(round => (double)cost(round))).Median is > 0 and var median
            ? (long)median
            : throw new BenchmarkException("a cost has come out below zero: the machine is too busy to calibrate on");
}
