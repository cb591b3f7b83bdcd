namespace K2Fast.Workloads;

/// <summary>The loop of one caller, which is numbered from zero.</summary>
internal delegate Task Caller(int number, Turns turns, ulong seed);

internal static class Callers
{
    public static Caller Of(IStore store, Workload workload)
    {
        // Built now, or the first callers would spend their time on it.
        _ = workload.Keys.Popularity;
        return (_, turns, seed) => workload.RunCallerAsync(store, turns, seed);
    }

    /// <summary>
    /// Runs a caller for each of <paramref name="turns"/>, until all have ended. One that fails cancels <paramref name="run"/>.
    /// </summary>
    public static Task RunAsync(Caller caller, IEnumerable<Turns> turns, CancellationTokenSource run) =>
        Task.WhenAll(turns.Select((own, number) => Task.Run(async () =>
        {
            try
            {
                await caller(number, own, (ulong)Random.Shared.NextInt64());
            }
            catch
            {
                await run.CancelAsync();
                throw;
            }
        })));
}
