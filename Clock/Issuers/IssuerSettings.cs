using K2Fast.Protocol;

namespace K2Fast.Clock;

internal enum IssuerKind
{
    Sliding,
    Batch,
    Strawman,
}

/// <summary>How a core gets time from its oracles. Durations are in nanoseconds.</summary>
internal sealed record IssuerSettings
{
    public const int MostOracles = 9;

    public IssuerKind Kind { get; init; } = IssuerKind.Sliding;

    /// <summary>How long a batch lasts, from when it was asked for.</summary>
    public long BatchTtl { get; init; } = 100 * Duration.Microsecond;

    /// <summary>No timestamp is issued from an interval wider than this.</summary>
    public long MaxWidth { get; init; } = 100 * Duration.Millisecond;

    /// <summary>The longest that a caller is told to wait for a timestamp.</summary>
    public long Timeout { get; init; } = Duration.Second;

    /// <summary>
    /// How often the oracle in use is asked while timestamps are wanted. The interval widens by 10 µs meanwhile.
    /// </summary>
    public long BusyRefresh { get; init; } = 25 * Duration.Millisecond;

    public long IdleRefresh { get; init; } = 250 * Duration.Millisecond;

    /// <summary>How often every other oracle is asked, to check on it and on the one in use.</summary>
    public long CheckInterval { get; init; } = Duration.Second;

    /// <summary>
    /// The first pause before an oracle that failed is asked again. It doubles, up to <see cref="CheckInterval"/>.
    /// </summary>
    public long RetryInterval { get; init; } = 20 * Duration.Millisecond;

    /// <summary>A request is given up after this long. The next oracle is asked much sooner.</summary>
    public long ReplyTimeout { get; init; } = 250 * Duration.Millisecond;
}
