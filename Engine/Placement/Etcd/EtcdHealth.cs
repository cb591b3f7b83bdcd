namespace K2Fast.Engine;

/// <summary>
/// Tells the operator when this node cannot use etcd. Lease renewals alone would not show that: etcd goes on renewing leases when
/// it is out of space or has shut the node out. So a trial write is sent too, and the trouble is known before a failover fails.
/// </summary>
internal sealed class EtcdHealth(PlacementContext context)
{
    /// <summary>No key has this revision, so nothing is written. etcd checks its space and the node's rights anyway.</summary>
    private static readonly EtcdChange Trial = new EtcdChange().IfUnchanged("trial", -1).Put("trial", "");

    private EtcdException? _renewalFailure;
    private EtcdException? _writeFailure;
    private long _lastTrialAt = context.Now;
    private bool _hasTrialFailed;
    private bool _isTrying;

    /// <summary>Why etcd refuses this node's writes. Null unless it does.</summary>
    public EtcdException? Refusal => _writeFailure is { IsRefusal: true } refusal ? refusal : null;

    /// <param name="failure">Null if the lease was renewed.</param>
    public void OnRenewal(EtcdException? failure) => Note(ref _renewalFailure, failure);

    /// <param name="failure">Null if etcd would take a write.</param>
    public void OnWrite(EtcdException? failure) => Note(ref _writeFailure, failure);

    public void Poll()
    {
        var isSuspect = _hasTrialFailed || _writeFailure is not null;
        if (_isTrying || context.Since(_lastTrialAt) < (isSuspect ? context.Timings.TrialRetry : context.Timings.TrialInterval))
            return;
        _isTrying = true;
        context.Etcd.Write(Trial, _ => OnTrialEnded(null), OnTrialEnded);
    }

    private void OnTrialEnded(EtcdException? failure)
    {
        // One call that is lost is no trouble, since the next goes to another member.
        if (failure is null or { IsRefusal: true } || _hasTrialFailed)
            OnWrite(failure);
        (_isTrying, _hasTrialFailed, _lastTrialAt) = (false, failure is not null, context.Now);
    }

    private void Note(ref EtcdException? last, EtcdException? failure)
    {
        if (last == failure)
            return;
        last = failure;
        context.Observer.OnEtcdHealth(_renewalFailure ?? _writeFailure);
    }
}
