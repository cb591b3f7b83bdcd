using System.Globalization;

namespace K2Fast.Client;

/// <summary>Paces the attempts of one call, and ends them at its deadline.</summary>
internal sealed class Retry(ClientHost host, long deadline, CancellationToken cancellation)
{
    private int _pauses;

    public Retry(ClientHost host, CancellationToken cancellation)
        : this(host, host.Now + host.Deadline, cancellation)
    {
    }

    public long Deadline => deadline;

    public CancellationToken Cancellation => cancellation;

    /// <summary>Returns when the next attempt may start, or throws if there is to be none.</summary>
    public async ValueTask PauseAsync(K2Exception cause)
    {
        if (cause.Code != ErrorCode.Conflict && host.Now < deadline)
            await host.DelayAsync(Math.Min(host.Backoff(_pauses++), deadline - host.Now), cancellation).ConfigureAwait(false);

        cancellation.ThrowIfCancellationRequested();
        if (host.Now < deadline)
            return;

        var seconds = (double)host.Deadline / Duration.Second;
        var message = string.Create(CultureInfo.InvariantCulture, $"gave up after {seconds:0.###} s: {cause.Message}");
        throw new K2Exception(ErrorCode.Unavailable, message, cause);
    }
}
