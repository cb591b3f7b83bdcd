namespace K2Fast.Client;

/// <summary>A lock that was acquired. Its lease renews itself, and disposing it releases it.</summary>
/// <remarks>
/// A process can be paused for longer than any lease, between a check and the act that follows. So guard your writes with
/// <see cref="Transaction.RequireLockAsync"/> or <see cref="Batch.IfHeld"/>, and give other systems the
/// <see cref="FencingToken"/>.
/// </remarks>
public sealed class K2Lock : IAsyncDisposable
{
    internal K2Lock(LockKeys keys, long ticket, Lease lease) => (Keys, FencingToken, Lease) = (keys, ticket, lease);

    /// <summary>Higher than that of every earlier holder of this lock. Whoever has seen a higher one can refuse it.</summary>
    public long FencingToken { get; }

    /// <summary>
    /// Is cancelled once the lock may be lost, and when it is released. If renewals fail, that is a tenth of the lease before it
    /// can end on the server.
    /// </summary>
    public CancellationToken Lost => Lease.Ended;

    /// <summary>False once the lock may be lost. It asks the clock, so it is right even when a timer is late.</summary>
    public bool IsHeld => Lease.IsRunning;

    internal LockKeys Keys { get; }

    internal Lease Lease { get; }

    /// <summary>Releases the lock. If the server cannot be told, it does not fail: the lease then runs out.</summary>
    public ValueTask DisposeAsync() => Lease.DisposeAsync();
}
