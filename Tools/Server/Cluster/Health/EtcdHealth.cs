namespace K2Fast.Server;

/// <summary>
/// Tells the operator when this node cannot use etcd. Lease renewals alone would not show that: etcd goes on renewing leases when
/// it is out of space or has shut the node out. So a trial write is sent too, and the trouble is known before a failover fails.
/// </summary>
internal sealed class EtcdHealth(Etcd etcd, TroubleList troubles)
{
    private static readonly TimeSpan BetweenTrials = TimeSpan.FromSeconds(5), BetweenFailedTrials = TimeSpan.FromSeconds(1);

    private readonly Lock _lock = new();
    private EtcdException? _renewalFailure;
    private volatile EtcdException? _writeFailure;

    /// <summary>Why etcd refuses this node's writes. Null unless it does.</summary>
    public EtcdException? Refusal => _writeFailure is { IsRefusal: true } refusal ? refusal : null;

    /// <param name="failure">Null if the lease was renewed.</param>
    public void OnRenewal(EtcdException? failure)
    {
        lock (_lock)
        {
            if (_renewalFailure == failure)
                return;
            _renewalFailure = failure;
            Report();
        }
    }

    /// <param name="failure">Null if etcd would take a write.</param>
    public void OnWrite(EtcdException? failure)
    {
        lock (_lock)
        {
            if (_writeFailure == failure)
                return;
            _writeFailure = failure;
            Report();
        }
    }

    /// <summary>Runs until it is cancelled.</summary>
    public async Task RunAsync(CancellationToken cancellation)
    {
        for (var (hasFailed, waited) = (false, TimeSpan.Zero); ;)
        {
            await Task.Delay(BetweenFailedTrials, cancellation).ConfigureAwait(false);
            if ((waited += BetweenFailedTrials) < BetweenTrials && !hasFailed && _writeFailure is null)
                continue;

            var failure = await TryWriteAsync(cancellation).ConfigureAwait(false);

            // One call that is lost is no trouble, since the next goes to another member.
            if (failure is null or { IsRefusal: true } || hasFailed)
                OnWrite(failure);
            (hasFailed, waited) = (failure is not null, TimeSpan.Zero);
        }
    }

    private static Trouble TroubleOf(EtcdException failure) => new(
        TroubleKind.EtcdUnavailable,
        $"{failure.Fault}",
        failure.IsRefusal
            ? $"{failure.Message}; service goes on, but no shard can move to or from this node while etcd refuses its writes"
            : $"{failure.Message}; service goes on, but no shard can move until etcd is back",
        failure.Remedy);

    private async Task<EtcdException?> TryWriteAsync(CancellationToken cancellation)
    {
        try
        {
            // No key has this revision, so nothing is written. etcd checks its space and the node's rights all the same.
            await etcd.TryAsync(etcd.Change().IfUnchanged("trial", -1).Put("trial", ""), cancellation).ConfigureAwait(false);
            return null;
        }
        catch (EtcdException failure)
        {
            return failure;
        }
    }

    private void Report() =>
        troubles.Replace(TroubleKind.EtcdUnavailable, (_renewalFailure ?? _writeFailure) is { } cause ? [TroubleOf(cause)] : []);
}
