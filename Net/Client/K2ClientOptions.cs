namespace K2Fast.Client;

/// <summary>Settings for <see cref="K2Client.ConnectAsync(string, K2ClientOptions, CancellationToken)"/>.</summary>
public sealed class K2ClientOptions
{
    /// <summary>
    /// How long one call may take, retries and reconnection included: 30 seconds unless set. In an explicit transaction or a
    /// scan, each call or page has a deadline of its own.
    /// </summary>
    /// <exception cref="ArgumentOutOfRangeException">It is not positive, or is more than a year.</exception>
    public TimeSpan Deadline
    {
        get;
        init
        {
            ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(value, TimeSpan.Zero, nameof(Deadline));
            ArgumentOutOfRangeException.ThrowIfGreaterThan(value, TimeSpan.FromDays(365), nameof(Deadline));
            field = value;
        }
    } = TimeSpan.FromSeconds(30);
}
