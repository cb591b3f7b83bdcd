namespace K2Fast.Client;

/// <summary>
/// One caller's wait. The framework's own (semaphores, delays, shared tasks) resume on the thread pool, whereas this one resumes
/// wherever the transport says.
/// </summary>
internal sealed class Waiter(ITransport transport) : TaskCompletionSource, IThreadPoolWorkItem
{
    private bool _woken;

    /// <summary>False if it had been woken already.</summary>
    public bool Wake()
    {
        if (Interlocked.Exchange(ref _woken, true))
            return false;
        transport.Post(this);
        return true;
    }

    /// <summary>Cancellation wakes it too, and does not throw: the caller looks again at what it was waiting for.</summary>
    public async ValueTask WaitAsync(CancellationToken cancellation)
    {
        using (cancellation.UnsafeRegister(static waiter => ((Waiter)waiter!).Wake(), this))
            await Task.ConfigureAwait(false);
    }

    void IThreadPoolWorkItem.Execute() => SetResult();
}
