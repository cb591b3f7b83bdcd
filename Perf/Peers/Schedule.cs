namespace K2Fast.Perf;

/// <summary>How long the parts of a comparison take.</summary>
/// <param name="Compile">A first run that is thrown away, in which the JIT reaches its final code for driver and server.</param>
/// <param name="WarmUp">Unmeasured time at the start of each run, in which connections open and queues fill.</param>
/// <param name="Trial">A run in the search for a system's best settings.</param>
internal sealed record Schedule(TimeSpan Compile, TimeSpan WarmUp, TimeSpan Trial, TimeSpan Round, int Rounds)
{
    public static Schedule Quick { get; } = new(Seconds(1.2), Seconds(0.2), Seconds(0.3), Seconds(1), Rounds: 5);

    public static Schedule Full { get; } = new(Seconds(4), Seconds(1), Seconds(1.5), Seconds(5), Rounds: 7);

    /// <summary>Each of them once in every round. The order turns, so that none always goes first.</summary>
    public IEnumerable<T> InTurns<T>(IReadOnlyList<T> all) => Enumerable.Range(0, Rounds)
        .SelectMany(round => Enumerable.Range(round, all.Count).Select(place => all[place % all.Count]));

    private static TimeSpan Seconds(double seconds) => TimeSpan.FromSeconds(seconds);
}
