using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using K2Fast.Clock;
using K2Fast.Server;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>The three issuers against a real oracle on loopback: by themselves, and inside a node that runs YCSB-T.</summary>
internal sealed class TimestampsBenchmark(Disk disk, TimeSpan duration, int rounds, Report report)
{
    /// <summary>What the paper measured for its batches against its strawman, the first over many cores.</summary>
    private const double PaperThroughputRatio = 1462, PaperLatencyRatio = 15, PaperOracleRate = 60_000;

    private const int PipelineDepth = 32;

    private static readonly IssuerKind[] Kinds = [IssuerKind.Strawman, IssuerKind.Batch, IssuerKind.Sliding];
    private static readonly TimeSpan WarmUp = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan TimeToCompile = TimeSpan.FromSeconds(1.5);

    private readonly Workload _workload = Workload.Named(Workload.YcsbT, new KeySet(KeySet.StandardPrefix, KeySet.StandardCount));
    private readonly Dictionary<IssuerKind, List<TimestampCaller>> _callers = ListsByKind<TimestampCaller>();
    private readonly Dictionary<IssuerKind, List<double>> _transactionUs = ListsByKind<double>();
    private readonly List<double> _ownTimeTransactionUs = [];
    private readonly List<(double Single, double Pipelined)> _oracleRates = [];

    public async Task RunAsync(CancellationToken cancellation)
    {
        var address = FreeAddress();
        string[] arguments = ["oracle", "--source", "host", "--epsilon", "100us", "--listen", $"{address}"];
        await using var oracle = new ServerProcess(new ProcessStartInfo(K2FastServer.Program, arguments), Signal.Terminate);

        // A node starts only once the oracle answers, so this is the wait for that too.
        await MeasureTransactionsAsync(address, oracle, cancellation);
        await MeasureIssuersAsync(address, cancellation);
        report.Print([.. Kinds.Select(Summarize)]);
    }

    private static IPEndPoint FreeAddress()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return (IPEndPoint)listener.LocalEndpoint;
    }

    private static Dictionary<IssuerKind, List<T>> ListsByKind<T>() => Kinds.ToDictionary(kind => kind, _ => new List<T>());

    private static double Median(IEnumerable<double> values) => Spread.Of(values).Median;

    private async Task MeasureIssuersAsync(IPEndPoint oracle, CancellationToken cancellation)
    {
        // Round 0 is for the JIT, here and in the oracle.
        for (var round = 0; round <= rounds; round++)
        {
            foreach (var kind in Kinds)
            {
                using var caller = new TimestampCaller(oracle, kind, duration);
                await caller.RunAsync(cancellation);
                Report.Progress($"{ClockSettingText.NameOf(kind)}, round {round}: {caller.PerSecond:N0}/s");
                if (round > 0)
                    _callers[kind].Add(caller);
            }

            var rates = (await LoadAsync(depth: 1), await LoadAsync(PipelineDepth));
            if (round > 0)
                _oracleRates.Add(rates);
        }

        async Task<double> LoadAsync(int depth)
        {
            using var load = new OracleLoad(oracle, depth, duration);
            await load.RunAsync(cancellation);
            return load.PerSecond;
        }
    }

    private async Task MeasureTransactionsAsync(IPEndPoint address, ServerProcess oracle, CancellationToken cancellation)
    {
        await using var ownTime = new K2FastServer(disk);
        await using var strawman = NodeWith(IssuerKind.Strawman);
        await using var batch = NodeWith(IssuerKind.Batch);
        await using var sliding = NodeWith(IssuerKind.Sliding);
        (K2FastServer Node, List<double> Latencies)[] entrants =
        [
            (ownTime, _ownTimeTransactionUs), (strawman, _transactionUs[IssuerKind.Strawman]),
            (batch, _transactionUs[IssuerKind.Batch]), (sliding, _transactionUs[IssuerKind.Sliding]),
        ];

        foreach (var (node, _) in entrants)
        {
            oracle.ThrowIfEnded();
            await node.StartAsync(cancellation);
            await node.AwakeAsync(PrepareAsync, cancellation);
        }

        for (var round = 1; round <= rounds; round++)
        {
            foreach (var (node, latencies) in entrants)
                latencies.Add((await node.AwakeAsync(store => RunCallerAsync(store, duration), cancellation)).Latency.P50Us);
            var medians = entrants.Select(each => $"{each.Latencies[^1]:N0}");
            Report.Progress($"ycsb-t, round {round}: p50 {string.Join(", ", medians)} µs");
        }

        K2FastServer NodeWith(IssuerKind kind) => new(disk, "--oracle", $"{address}", "--issuer", ClockSettingText.NameOf(kind));

        async Task<RunResult> PrepareAsync(IStore store)
        {
            await store.LoadAsync(_workload, cancellation);
            return await RunCallerAsync(store, TimeToCompile);
        }

        Task<RunResult> RunCallerAsync(IStore store, TimeSpan time) =>
            new ClosedLoop(new Concurrency(1), WarmUp, time).RunAsync(store, _workload, cancellation);
    }

    private Row Summarize(IssuerKind kind)
    {
        var (callers, baseline) = (_callers[kind], _callers[IssuerKind.Strawman]);
        var row = new Row { ["workload"] = "timestamps", ["system"] = ClockSettingText.NameOf(kind) };
        Spread.Of(callers.Select(caller => caller.PerSecond)).AddTo(row, "per_second");
        row["p50_us"] = Over(caller => caller.LatencyUs(50));
        row["p99_us"] = Over(caller => caller.LatencyUs(99));
        row["local_share"] = Over(caller => caller.LocalShare);
        row["commit_wait_us"] = Over(caller => caller.CommitWaitUs(50));
        row["commit_wait_p99_us"] = Over(caller => caller.CommitWaitUs(99));

        // Round by round, since neighbouring runs share the machine's mood.
        row["ratio_to_strawman"] = Median(callers.Zip(baseline, (ours, theirs) => ours.PerSecond / theirs.PerSecond));
        row["paper_ratio_to_strawman"] = kind == IssuerKind.Batch ? PaperThroughputRatio : null;
        row["latency_gain"] = Median(callers.Zip(baseline, (ours, theirs) => theirs.LatencyUs(50) / ours.LatencyUs(50)));
        row["paper_latency_gain"] = kind == IssuerKind.Batch ? PaperLatencyRatio : null;
        foreach (var (name, percentile) in new[] { ("p50", 50), ("p90", 90), ("p99", 99), ("p999", 99.9) })
            row[$"epsilon_{name}_us"] = Over(caller => caller.EpsilonUs(percentile));

        var transactions = _transactionUs[kind];
        row["ycsb_t_p50_us"] = Median(transactions);
        row["ycsb_t_own_time_p50_us"] = Median(_ownTimeTransactionUs);
        row["ycsb_t_timestamp_share"] = Over(caller => caller.LatencyUs(50)) / Median(transactions);
        row["ycsb_t_clock_share"] = Median(transactions.Zip(_ownTimeTransactionUs, (with, without) => 1 - (without / with)));
        row["oracle_per_second"] = Median(_oracleRates.Select(rates => rates.Single));
        row["oracle_pipelined_per_second"] = Median(_oracleRates.Select(rates => rates.Pipelined));
        row["paper_oracle_per_second"] = PaperOracleRate;
        return row;

        double Over(Func<TimestampCaller, double> figure) => Median(callers.Select(figure));
    }
}
