namespace K2Fast.Engine;

/// <summary>
/// Keeps the latest listing of the cluster's keys. Whenever a watch ends, it lists them anew and watches from there, so
/// compaction loses it nothing. While etcd is away the last listing stands: <see cref="EtcdHealth"/> tells the operator.
/// </summary>
internal sealed class EtcdWatch(PlacementContext context, ClusterIdentity identity)
{
    private readonly BackOff _retry = context.NewBackOff(context.Timings.EtcdRetry);
    private bool _isWatching;

    public EtcdListing? Latest { get; private set; }

    public void Poll()
    {
        if (_isWatching || !_retry.IsOver)
            return;
        _isWatching = true;
        context.Etcd.List(OnListed, _ => OnEnded());
    }

    private void OnListed(EtcdListing listing)
    {
        OnChanged(listing);
        context.Etcd.Watch(listing, OnChanged, OnEnded);
    }

    private void OnChanged(EtcdListing listing)
    {
        identity.RequireStillIn(listing, before: Latest);
        Latest = listing;
    }

    private void OnEnded()
    {
        _isWatching = false;
        _retry.Fail();
    }
}
