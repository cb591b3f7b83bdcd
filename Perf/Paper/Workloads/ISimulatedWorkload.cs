using K2Fast.Workloads;

namespace K2Fast.Perf.Paper;

/// <summary>A workload on one simulated cluster.</summary>
internal interface ISimulatedWorkload
{
    /// <summary>The first rows, in parts that may be loaded side by side.</summary>
    IEnumerable<(int Region, IEnumerable<Access> Rows)> Parts { get; }

    /// <summary>Each call of the result runs one transaction to its end, and says whether it committed.</summary>
    /// <param name="clients">One for each region.</param>
    Func<Task<bool>> NewCaller(IReadOnlyList<IClient> clients, int number);

    Task<Verdict> CheckAsync(IReadOnlyList<IClient> clients);
}
