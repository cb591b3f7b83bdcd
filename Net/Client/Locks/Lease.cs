namespace K2Fast.Client;

/// <summary>Keeps a key from expiring, and knows by the client's own clock until when it has surely not expired.</summary>
/// <remarks>
/// A write's time to live counts from its timestamp, which is no earlier than when it was sent. So the lease is counted from the
/// sending, less a tenth for a clock that runs slow and a timer that fires late. A renewal writes nothing to a key that is gone,
/// so a lease that has ended on the server never comes back.
/// </remarks>
internal sealed class Lease : IAsyncDisposable
{
    private const int RenewalsPerLease = 3;

    private readonly K2Client _client;
    private readonly ClientHost _host;
    private readonly TimeSpan _length;
    private readonly CancellationTokenSource _ending = new();
    private long _sentAt;
    private bool _isDisposed;

    /// <summary>The transaction that put the key began after <paramref name="sentAt"/>.</summary>
    public Lease(K2Client client, ClientHost host, Bytes key, TimeSpan length, long sentAt)
    {
        (_client, _host, Key, _length, _sentAt) = (client, host, key, length, sentAt);
        _ = RenewAsync();
        _ = EndWhenDueAsync();
    }

    public Bytes Key { get; }

    public CancellationToken Ended => _ending.Token;

    public bool IsRunning => !_ending.IsCancellationRequested && TimeLeft > 0;

    private long Nanoseconds => _length.Ticks * TimeSpan.NanosecondsPerTick;

    private long TimeLeft => Volatile.Read(ref _sentAt) + (Nanoseconds / 10 * 9) - _host.Now;

    /// <summary>Ends the lease, and deletes the key. It tries for no longer than the key can live anyway.</summary>
    public async ValueTask DisposeAsync()
    {
        if (Interlocked.Exchange(ref _isDisposed, true))
            return;
        _ending.Cancel();

        // It is not disposed, since the timer may still be about to cancel it.
        var patience = new CancellationTokenSource();
        using var timer = _host.StartTimer(patience.Cancel, Nanoseconds);
        try
        {
            await _client.DeleteAsync(Key, patience.Token).ConfigureAwait(false);
        }
        catch (Exception failure) when (failure is K2Exception or OperationCanceledException or ObjectDisposedException)
        {
            // The key expires by itself.
        }
    }

    private async Task RenewAsync()
    {
        var pause = _sentAt + (Nanoseconds / RenewalsPerLease) - _host.Now;
        while (true)
        {
            await _host.DelayAsync(pause, Ended).ConfigureAwait(false);
            var sentAt = _host.Now;
            try
            {
                if (!IsRunning || !await _client.ExpireAsync(Key, _length, Ended).ConfigureAwait(false) || !IsRunning)
                    break;
                Volatile.Write(ref _sentAt, sentAt);
                pause = sentAt + (Nanoseconds / RenewalsPerLease) - _host.Now;
            }
            catch (K2Exception)
            {
                // Whatever the failure, the key stands until the lease runs out, and there may be time to try again.
                pause = Nanoseconds / 20;
            }
            catch (Exception failure) when (failure is OperationCanceledException or ObjectDisposedException)
            {
                break;
            }
        }

        _ending.Cancel();
    }

    /// <summary>It runs beside the renewals, since one of those may be stuck.</summary>
    private async Task EndWhenDueAsync()
    {
        while (IsRunning)
            await _host.DelayAsync(TimeLeft, Ended).ConfigureAwait(false);
        _ending.Cancel();
    }
}
