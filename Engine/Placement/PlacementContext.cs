using K2Fast.Clock;

namespace K2Fast.Engine;

/// <summary>What all parts of one node's placement share.</summary>
internal sealed record PlacementContext(PlacementSettings Settings, IEtcd Etcd, IMonotonicTime Time, IPlacementObserver Observer)
{
    public PlacementTimings Timings => Settings.Timings;

    public long Now => Time.Nanoseconds;

    public long Since(long moment) => Now - moment;

    public BackOff NewBackOff(Pauses pauses) => new(Time, pauses);
}
