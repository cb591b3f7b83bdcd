namespace K2Fast.Storage;

/// <summary>
/// A worker that is given its job under a lock, and is woken only after the lock has been left. Waking a thread is a system call,
/// and often gives it the caller's CPU.
/// </summary>
internal sealed class DeferredWorker(IDiskWorker worker) : IDiskWorker
{
    private Action? _job;
    private int _unlaunched;

    public void Start(Action job)
    {
        Interlocked.Increment(ref _unlaunched);
        Volatile.Write(ref _job, job);
    }

    /// <summary>From any thread: wakes the worker, if it has been given a job.</summary>
    public void Launch()
    {
        if (Volatile.Read(ref _job) is null || Interlocked.Exchange(ref _job, null) is not { } job)
            return;
        worker.Start(job);
        Interlocked.Decrement(ref _unlaunched);
    }

    public bool TryFinish(out IOException? failure) => worker.TryFinish(out failure);

    public void Dispose()
    {
        Launch();
        SpinWait.SpinUntil(() => Volatile.Read(ref _unlaunched) == 0);
        worker.Dispose();
    }
}
