namespace K2Fast.Storage;

/// <summary>
/// A lock that is held for a microsecond or so. A waiter spins and then yields its CPU. .NET's own locks allocate when they are
/// first contended, or sleep for a millisecond.
/// </summary>
internal sealed class ShortLock
{
    private bool _isHeld;

    public void Enter()
    {
        SpinWait wait = default;
        while (Volatile.Read(ref _isHeld) || Interlocked.Exchange(ref _isHeld, true))
            wait.SpinOnce(sleep1Threshold: -1);
    }

    public void Exit() => Volatile.Write(ref _isHeld, false);
}
