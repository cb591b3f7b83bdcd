namespace K2Fast.Simulator;

/// <param name="Trace">A hash of every message, frame and fault, and of when each came.</param>
/// <param name="Failure">The promise that was broken, or null.</param>
internal sealed record SeedResult(
    long Seed, ulong Trace, Shape Shape, long Events, int Attempts, Coverage Coverage, string? Failure)
{
    /// <summary>What repeats the run.</summary>
    public string Command => $"k2fast simulate --seed {Seed} --trace";
}
