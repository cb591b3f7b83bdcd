using K2Fast.Protocol;

namespace K2Fast.Perf.Paper;

/// <summary>What one simulation's cores, disks and clients share. Nothing in it ever fails or is lost.</summary>
internal sealed class World(Geography geography, Layout layout, Costs costs)
{
    public Timeline Time { get; } = new();

    public Geography Geography => geography;

    public Layout Layout => layout;

    public Costs Costs => costs;

    public MemoryBudget Budget { get; } = new(long.MaxValue / 2);

    public long Now => Time.Now;

    /// <summary>Sent from one core to another so far. Those that a core sends to itself or to a client do not count.</summary>
    public long Messages { get; set; }

    /// <summary>The nanoseconds that all cores together have worked so far.</summary>
    public long Work { get; set; }
}
