namespace K2Fast.Workloads;

internal static class Callers
{
    /// <summary>
    /// Runs a caller for each of <paramref name="turns"/>, until all have ended. One that fails cancels <paramref name="run"/>.
    /// </summary>
    public static Task RunAsync(IStore store, Workload workload, IEnumerable<Turns> turns, CancellationTokenSource run) =>
        Task.WhenAll(turns.Select(own => Task.Run(async () =>
        {
            try
            {
                await workload.RunCallerAsync(store, own, (ulong)Random.Shared.NextInt64());
            }
            catch
            {
                await run.CancelAsync();
                throw;
            }
        })));
}
