using K2Fast.Workloads;

namespace K2Fast.Perf.Paper;

/// <summary>
/// Works the cost table out from a real node's CPU time and latency, on plain requests whose counts of messages and keys are
/// known. None of them is a workload that the simulator is then checked on.
/// </summary>
internal sealed class Calibration(Disk disk, TimeSpan round, CancellationToken cancellation) : IAsyncDisposable
{
    /// <summary>A get of one key would take the engine's short cut, and send no message.</summary>
    private const int FewKeys = 2;

    private const int ManyKeys = 8;
    private const int ManyConnections = 16;

    /// <summary>The request, the message to the shard, its log record and its answer.</summary>
    private const int MessagesOnOneShard = 4;

    /// <summary>The request, and from the intents to forgetting them, six messages and four log records.</summary>
    private const int MessagesAcrossShards = 11;

    /// <summary>A request and its reply. A put's flush has two more.</summary>
    private const int Packets = 2;

    private static readonly KeySet OneShard = new("{one}", KeySet.StandardCount);

    /// <summary>Writes on one shard skip the intent's record and its finalization, which take most of the messages.</summary>
    private static readonly KeySet BothShards = new(KeySet.StandardPrefix, KeySet.StandardCount);

    private readonly RealNode _reading = new(disk, round, cancellation);
    private readonly RealNode _writingFew = new(disk, round, cancellation);
    private readonly RealNode _writingMany = new(disk, round, cancellation);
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

    public async Task StartAsync()
    {
        await _reading.StartAsync(Workload.Named(Workload.YcsbT, OneShard));
        await _writingFew.StartAsync(Puts(FewKeys));
        await _writingMany.StartAsync(Puts(ManyKeys));
    }

    public async Task RunRoundAsync()
    {
        var put = await _writingFew.MeasureAsync(Puts(FewKeys), RealNode.Crowd);
        var puts = await _writingMany.MeasureAsync(Puts(ManyKeys), RealNode.Crowd);
        var get = await _reading.MeasureAsync(Gets(FewKeys), RealNode.Crowd);
        var gets = await _reading.MeasureAsync(Gets(ManyKeys), RealNode.Crowd);
        var unbatched = await _reading.MeasureAsync(Gets(FewKeys), callers: 1, ManyConnections);
        var loneGet = await _reading.MeasureAsync(Gets(FewKeys), callers: 1);
        var lonePut = await _reading.MeasureAsync(new RequestWorkload("put", OneShard, operations: 1, writeShare: 1), callers: 1);

        var read = (gets.Cpu - get.Cpu) / (ManyKeys - FewKeys);
        var message = ((put.Cpu / FewKeys) - (puts.Cpu / ManyKeys)) / (MessagesPerKey(FewKeys) - MessagesPerKey(ManyKeys));
        var write = (puts.Cpu / ManyKeys) - (MessagesPerKey(ManyKeys) * message);
        var packet = (unbatched.Cpu - get.Cpu) / Packets;
        var loopback = loneGet.Latency - get.Cpu - (Packets * packet);
        var flush = lonePut.Latency - loopback - (MessagesOnOneShard * message) - write - (2 * Packets * packet);
        _rounds.Add(new Costs((long)packet, (long)message, (long)read, (long)write, (long)flush, (long)loopback));
    }

    public async ValueTask DisposeAsync()
    {
        await _reading.DisposeAsync();
        await _writingFew.DisposeAsync();
        await _writingMany.DisposeAsync();
    }

    private static RequestWorkload Gets(int count) => new("gets", OneShard, count, writeShare: 0);

    private static RequestWorkload Puts(int count) => new("puts", BothShards, count, writeShare: 1);

    /// <summary>On average, for a request that puts so many keys at random.</summary>
    private static double MessagesPerKey(int keys)
    {
        var onOneShard = Math.Pow(RealNode.Shards, 1 - keys);
        return ((onOneShard * MessagesOnOneShard) + ((1 - onOneShard) * MessagesAcrossShards)) / keys;
    }

    private long Median(Func<Costs, long> cost) =>
        Spread.Of(_rounds.Select(each => (double)cost(each))).Median is > 0 and var median
            ? (long)median
            : throw new BenchmarkException("a cost has come out below zero: the machine is too busy to calibrate on");
}
