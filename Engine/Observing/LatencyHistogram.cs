using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>Counts durations in buckets that are the same on every core, so that they can be added up.</summary>
internal sealed class LatencyHistogram
{
    private readonly (long Count, long Nanoseconds)[] _buckets = new (long, long)[BoundsUs.Length + 1];

    /// <summary>The most that each bucket takes. One more takes the rest.</summary>
    public static ReadOnlySpan<int> BoundsUs =>
    [
        50, 70, 100, 150, 200, 300, 500, 700, 1_000, 1_500, 2_000, 3_000, 5_000, 7_000, 10_000, 15_000, 20_000, 30_000, 50_000,
        70_000, 100_000, 150_000, 200_000, 300_000, 500_000, 1_000_000, 2_000_000, 5_000_000, 10_000_000,
    ];

    public void Add(long nanoseconds)
    {
        var bounds = BoundsUs;
        var index = 0;
        while (index < bounds.Length && nanoseconds > bounds[index] * Duration.Microsecond)
            index++;
        ref var bucket = ref _buckets[index];
        bucket.Count++;
        bucket.Nanoseconds += nanoseconds;
    }

    public LatencyBucket[] Report() =>
    [
        .. _buckets.Select((bucket, index) => new LatencyBucket(
            index < BoundsUs.Length ? BoundsUs[index] : null, bucket.Count, bucket.Nanoseconds / (double)Duration.Microsecond)),
    ];
}
