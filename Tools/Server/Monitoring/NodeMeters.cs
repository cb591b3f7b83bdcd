using System.Diagnostics.Metrics;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>The main figures, for <c>dotnet-counters</c>. They are read from a status, and only while somebody listens.</summary>
internal sealed class NodeMeters : IDisposable
{
    public const string Name = "K2Fast.Server";

    private const double PerMillisecond = 1e-3, PerMicrosecond = 1e-6;

    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(1);

    private readonly Meter _meter = new(Name);
    private readonly StatusBoard _board;

    public NodeMeters(StatusBoard board)
    {
        _board = board;
        Counter("transactions", "{transaction}", node => node.Activity!.Transactions);
        Counter("commits", "{commit}", node => node.Cores.Sum(core => core.Commits));
        Counter("conflicts", "{conflict}", node => node.Cores.Sum(core => core.Conflicts));
        Counter("errors", "{error}", node => node.Activity!.Errors.Values.Sum());
        Gauge("commit.duration.p50", "s", RecentQuantile(0.5));
        Gauge("commit.duration.p99", "s", RecentQuantile(0.99));
        Gauge("transactions.open", "{transaction}", node => node.Cores.Sum(core => core.OpenTransactions));
        Gauge("connections", "{connection}", node => node.Cores.Sum(core => core.Connections));
        Gauge("memory.used", "By", node => node.MemoryUsed);
        Gauge("disk.used", "By", node => node.Shards.Sum(shard => shard.DiskBytes));
        Gauge("clock.width", "s", node => node.ClockWidthUs * PerMicrosecond);
        Gauge("replica.lag", "s", node => node.Shards.Max(shard => shard.LagMs) * PerMillisecond);
        Gauge("waits.open", "{wait}", node => node.Activity!.OpenWaits);
        Gauge("feeds.open", "{feed}", node => node.Activity!.OpenFeeds);
        Gauge("feed.lag", "s", node => node.Activity!.Feeds!.Max(feed => (double?)feed.LagMs) * PerMillisecond);
    }

    public void Dispose() => _meter.Dispose();

    /// <summary>
    /// The latency of the commits since the last call. The loops feed no histogram instrument, which takes a lock.
    /// </summary>
    private static Func<NodeStatus, double?> RecentQuantile(double share)
    {
        IReadOnlyList<LatencyBucket>? last = null;
        return node =>
        {
            var all = node.Activity!.CommitLatency;
            var recent = Interlocked.Exchange(ref last, all) is { } before ? [.. all.Zip(before, Growth)] : all;
            return LatencyBucket.QuantileUs(recent, share) * PerMicrosecond;
        };

        static LatencyBucket Growth(LatencyBucket now, LatencyBucket then) =>
            new(now.UpToUs, now.Count - then.Count, now.TotalUs - then.TotalUs);
    }

    private void Counter(string name, string unit, Func<NodeStatus, double?> figure) =>
        _meter.CreateObservableCounter($"k2fast.{name}", () => Measure(figure), unit);

    private void Gauge(string name, string unit, Func<NodeStatus, double?> figure) =>
        _meter.CreateObservableGauge($"k2fast.{name}", () => Measure(figure), unit);

    private Measurement<double>[] Measure(Func<NodeStatus, double?> figure)
    {
        using var timeout = new CancellationTokenSource(Timeout);
        try
        {
            return figure(_board.ReadRecentAsync(timeout.Token).GetAwaiter().GetResult()) is { } value ? [new(value)] : [];
        }
        catch (OperationCanceledException)
        {
            return [];
        }
    }
}
