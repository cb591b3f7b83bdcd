using System.Collections.Concurrent;
using System.Runtime.ExceptionServices;
using K2Fast.Workloads;

namespace K2Fast.Perf.Paper;

/// <summary>What all experiments are given.</summary>
internal sealed class Laboratory(Costs costs, bool isQuick, Report report, Page page, CancellationToken cancellation)
{
    /// <summary>A world takes up to 2 GB.</summary>
    private const int MostWorldsAtOnce = 4;

    public bool IsQuick => isQuick;

    public Report Report => report;

    public Page Page => page;

    public CancellationToken Cancellation => cancellation;

    public World NewWorld(Geography geography, int shardsPerRegion = 1, long epoch = 0) =>
        new(geography, geography.Cut(shardsPerRegion, epoch), costs);

    /// <summary>
    /// Runs simulations on all processors. Each has its own world, so the results do not depend on how many there are.
    /// </summary>
    public List<TResult> Each<T, TResult>(IEnumerable<T> cases, Func<T, TResult> simulate)
    {
        try
        {
            return
            [
                .. Partitioner.Create(cases, EnumerablePartitionerOptions.NoBuffering)
                    .AsParallel()
                    .AsOrdered()
                    .WithDegreeOfParallelism(Math.Min(Environment.ProcessorCount, MostWorldsAtOnce))
                    .WithCancellation(cancellation)
                    .Select(simulate),
            ];
        }
        catch (AggregateException failures)
        {
            ExceptionDispatchInfo.Throw(failures.InnerExceptions[0]);
            throw;
        }
    }

    /// <summary>Tells how a run went. A failed check fails the whole command.</summary>
    public bool Note(string run, Point point, Verdict verdict)
    {
        Report.Progress($"{run}, {point.Callers:N0} clients: {point.PerSecond:N0} a second, {point.AbortRate:0.0%} aborted");
        if (!verdict.Holds)
            report.Fail($"{run}: {verdict.Detail}");
        return verdict.Holds;
    }
}
