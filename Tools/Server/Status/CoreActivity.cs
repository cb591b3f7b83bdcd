using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Server;

/// <summary>A copy of what one core has observed, which any thread may read.</summary>
internal sealed class CoreActivity(Core core)
{
    private static readonly ErrorCode[] Codes = [.. Enum.GetValues<ErrorCode>().Where(code => code != ErrorCode.None)];

    private readonly long _begun = core.Observer.Begun;
    private readonly Dictionary<ErrorCode, long> _errors = Codes.ToDictionary(code => code, core.Observer.ErrorsWith);
    private readonly LatencyBucket[] _latency = core.Observer.CommitLatency.Report();
    private readonly KeyCount[] _usedKeys = core.Observer.UsedKeys.Report();
    private readonly KeyCount[] _conflictKeys = core.Observer.ConflictKeys.Report();
    private readonly OpenTransaction[] _oldest = core.OldestTransactions();
    private readonly int _openWaits = core.OpenWaits;
    private readonly int _openFeeds = core.OpenFeeds;
    private readonly OpenFeed[] _slowestFeeds = core.SlowestFeeds(ActivityStatus.MostFeeds);

    /// <param name="asker">Keys are data, so it is shown only those that it may read.</param>
    public static ActivityStatus Sum(IReadOnlyList<CoreActivity> cores, Grant asker) => new(
        cores.Sum(each => each._begun),
        Codes.ToDictionary(code => code.Name(), code => cores.Sum(each => each._errors[code])),
        [
            .. cores.SelectMany(each => each._latency).GroupBy(bucket => bucket.UpToUs, (bound, buckets) =>
                new LatencyBucket(bound, buckets.Sum(bucket => bucket.Count), buckets.Sum(bucket => bucket.TotalUs))),
        ],
        Hottest(cores.SelectMany(each => each._usedKeys), asker),
        Hottest(cores.SelectMany(each => each._conflictKeys), asker),
        [
            .. cores.SelectMany(each => each._oldest).Select(open => open.SeenBy(asker))
                .OrderByDescending(open => open.AgeMs).Take(NodeStatus.LongestList),
        ],
        cores.Sum(each => each._openWaits),
        cores.Sum(each => each._openFeeds),
        [
            .. cores.SelectMany(each => each._slowestFeeds).Select(feed => feed.SeenBy(asker))
                .OrderByDescending(feed => feed.LagMs).Take(ActivityStatus.MostFeeds),
        ]);

    private static HotKey[] Hottest(IEnumerable<KeyCount> counts, Grant asker) =>
    [
        .. counts.Where(hot => hot.Key.IsReadableBy(asker))
            .GroupBy(key => key.Hash, (_, same) => same.First() with { Count = same.Sum(key => key.Count) })
            .OrderByDescending(key => key.Count)
            .Take(NodeStatus.LongestList)
            .Select(hot => new HotKey(hot.Key.ToString(), hot.Count)),
    ];
}
