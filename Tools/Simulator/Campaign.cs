using System.Collections.Concurrent;

namespace K2Fast.Simulator;

/// <summary>Runs many seeds, each on one thread.</summary>
internal static class Campaign
{
    /// <summary>The results come in the order of their seeds. Once the caller stops asking, no more seeds are started.</summary>
    public static IEnumerable<SeedResult> Run(long firstSeed, int count, int threads) =>
        Partitioner.Create(Enumerable.Range(0, count), EnumerablePartitionerOptions.NoBuffering)
            .AsParallel()
            .AsOrdered()
            .WithDegreeOfParallelism(threads)
            .WithMergeOptions(ParallelMergeOptions.NotBuffered)
            .Select(offset => Simulation.Run(firstSeed + offset));
}
