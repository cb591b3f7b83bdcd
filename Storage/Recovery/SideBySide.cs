namespace K2Fast.Storage;

/// <summary>Does numbered jobs on several threads, of which the caller's is one.</summary>
internal static class SideBySide
{
    /// <summary>After a failure no more jobs begin, and it is thrown as it is once the others have ended.</summary>
    public static void Run(int jobs, int threads, Action<int> job)
    {
        var lastTaken = -1;
        void Work()
        {
            try
            {
                while (Interlocked.Increment(ref lastTaken) is var next && next < jobs)
                    job(next);
            }
            catch
            {
                Volatile.Write(ref lastTaken, jobs);
                throw;
            }
        }

        var others = Task.WhenAll(Enumerable.Range(1, Math.Min(threads, jobs) - 1).Select(_ => Task.Run(Work)));
        try
        {
            Work();
        }
        finally
        {
            others.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
        }

        others.GetAwaiter().GetResult();
    }
}
