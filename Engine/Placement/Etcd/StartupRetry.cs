using K2Fast.Protocol;

namespace K2Fast.Engine;

/// <summary>A host's services start in any order, so a starting node waits for etcd, unless every endpoint refuses it.</summary>
internal sealed class StartupRetry(PlacementContext context)
{
    private const long BetweenWarnings = 10 * Duration.Second;

    private readonly BackOff _retry = context.NewBackOff(context.Timings.EtcdRetry);
    private int _refusals;
    private long? _warnedAt;

    /// <summary>Returns when to try again.</summary>
    /// <exception cref="PlacementException">Waiting will not help.</exception>
    public long OnFailure(EtcdException failure)
    {
        _refusals = failure.IsMisconfiguration ? _refusals + 1 : 0;
        if (_refusals == context.Settings.EtcdEndpoints)
            throw new PlacementException(ErrorCode.Denied, $"{failure.Message}: {failure.Remedy}", failure);

        if (_warnedAt is not { } warnedAt || context.Since(warnedAt) >= BetweenWarnings)
        {
            _warnedAt = context.Now;
            context.Observer.Log(Severity.Warning, $"waiting for {failure.Message}. To mend it: {failure.Remedy}");
        }

        _retry.Fail();
        return context.Now + _retry.Pause;
    }
}
