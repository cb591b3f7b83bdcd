using System.Diagnostics;
using System.Net;
using System.Text.Json;
using K2Fast.Protocol;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <param name="Round">The figures were taken after this round was opened.</param>
internal sealed record CoreReport(long Round, CoreStatus Core, ShardStatus[] Shards, CoreClockReport Clock);

/// <summary>
/// Where the cores post their figures when somebody asks for them. So a status is always fresh, and until one is asked for, it
/// costs each turn only the read of a number that does not change.
/// </summary>
internal sealed class StatusBoard(LoopGroup loops, IPEndPoint address)
{
    private readonly CoreReport?[] _reports = new CoreReport?[loops.Loops.Count];
    private readonly long _startedAt = Stopwatch.GetTimestamp();
    private long _round;

    public static string Version { get; } = typeof(StatusBoard).Assembly.GetName().Version!.ToString(3);

    /// <summary>A core posts again whenever this has risen.</summary>
    public long Round => Volatile.Read(ref _round);

    public long OpenRound()
    {
        var round = Interlocked.Increment(ref _round);
        loops.WakeAll();
        return round;
    }

    public void Post(CoreReport report)
    {
        // A full fence, so that of two cores that post at once, at least one sees both reports.
        Interlocked.Exchange(ref _reports[report.Core.Core], report);
        if (IsComplete(report.Round))
            loops.WakeAll();
    }

    public bool IsComplete(long round)
    {
        for (var core = 0; core < _reports.Length; core++)
        {
            if ((Volatile.Read(ref _reports[core])?.Round ?? 0) < round)
                return false;
        }

        return true;
    }

    /// <summary>Once a round is complete.</summary>
    public byte[] ToJson()
    {
        var reports = _reports.OfType<CoreReport>().ToList();
        var clock = CoreClockReport.Worst([.. reports.Select(report => report.Clock)]);
        var status = new NodeStatus(
            Version,
            address.ToString(),
            Stopwatch.GetElapsedTime(_startedAt).TotalSeconds,
            loops.Budget.Used,
            loops.Budget.Limit,
            clock.Width / (double)Duration.Microsecond,
            [.. reports.Select(report => report.Core)],
            [.. reports.SelectMany(report => report.Shards).OrderBy(shard => shard.Shard)],
            GC.GetTotalAllocatedBytes(),
            GC.CollectionCount(0),
            clock.Status);
        return JsonSerializer.SerializeToUtf8Bytes(status, StatusJson.Default.NodeStatus);
    }
}
