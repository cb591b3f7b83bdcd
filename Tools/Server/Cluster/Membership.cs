using System.Diagnostics;
using K2Fast.Protocol;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>Keeps a node's member record in etcd: joins, renews the lease, and joins again if that has run out.</summary>
/// <param name="self">Gives the record as it should be now.</param>
internal sealed class Membership(
    Etcd etcd, EtcdHealth health, Charter charter, ClusterSettings cluster, Func<MemberRecord> self, ILogger logger)
{
    private const int RenewalsPerLease = 4;

    private static readonly TimeSpan BetweenJoins = TimeSpan.FromMilliseconds(100);

    private volatile Term _term = new(Lease: 0, RenewedAt: 0, BackAt: null, JoinedAt: 0);
    private long _erasedLease;

    public long Lease => _term.Lease;

    /// <summary>The lease has been renewed so lately that it cannot have run out.</summary>
    public bool IsInTouch => Stopwatch.GetElapsedTime(_term.RenewedAt) < cluster.Lease;

    /// <summary>
    /// Whether a missing key means a missing node. What cut this node off from etcd may have cut off the others and ended their
    /// leases, though they still serve. So once it is back, they are given time to come back too.
    /// </summary>
    public bool IsSteady => _term is var term
        && Stopwatch.GetElapsedTime(term.RenewedAt) < LongestSteadyGap
        && (term.BackAt is not { } backAt || Stopwatch.GetElapsedTime(backAt) > 2 * cluster.Lease);

    private TimeSpan Interval => cluster.Lease / RenewalsPerLease;

    /// <summary>Another node's last renewal may have been an interval before this one's.</summary>
    private TimeSpan LongestSteadyGap => cluster.Lease - Interval;

    /// <summary>Returns the new lease.</summary>
    /// <exception cref="NodeException">The node cannot be a member beside those that there are.</exception>
    public async Task<long> JoinAsync(CancellationToken cancellation)
    {
        var began = Stopwatch.GetTimestamp();
        while (!await TryJoinAsync(began, cancellation).ConfigureAwait(false))
            await Task.Delay(BetweenJoins, cancellation).ConfigureAwait(false);
        return Lease;
    }

    /// <summary>Runs until it is cancelled, or cannot join again.</summary>
    /// <param name="turn">Completes when every loop has turned once more. A node that serves nothing must not look alive.</param>
    public async Task KeepAsync(Func<Task> turn, CancellationToken cancellation)
    {
        for (var retry = BackOff.ForEtcd(); ;)
        {
            await Task.Delay(retry.Failures == 0 ? Interval : retry.Pause, cancellation).ConfigureAwait(false);
            await turn().WaitAsync(cancellation).ConfigureAwait(false);
            try
            {
                // At first there must be time left to try another endpoint. Later there must be time to connect to a slow one.
                await RenewAsync(retry.Failures == 0 ? cluster.Lease / 3 : cluster.Lease, cancellation).ConfigureAwait(false);
                health.OnRenewal(null);
                retry.Reset();
            }
            catch (EtcdException failure)
            {
                if (retry.Failures > 0)
                    health.OnRenewal(failure);
                retry.Fail();
            }
        }
    }

    /// <summary>A lease outlives a key that is deleted by hand, so renewals do not show that the node must rejoin.</summary>
    public void Check(Roster roster)
    {
        if (_term is var term && roster.Revision >= term.JoinedAt && roster.MemberWith(charter.Number)?.Lease != term.Lease)
            Volatile.Write(ref _erasedLease, term.Lease);
    }

    /// <summary>Frees the node's name and its shards at once. If etcd is down, the lease runs out by itself.</summary>
    public async Task LeaveAsync()
    {
        if (IsInTouch)
            await etcd.RevokeAsync(Lease, cluster.Lease).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private static void RequireFitBeside(MemberRecord own, MemberRecord other)
    {
        var usesHostClock = own.ClockHost is not null || other.ClockHost is not null;
        var reason = (usesHostClock, own.Host == other.Host, own.ClockHost == other.ClockHost) switch
        {
            _ when own.Versions.AgreeWith(other.Versions) is null =>
                $"it speaks {other.Versions} of the protocol between nodes, and this node {own.Versions}: "
                + PeerVersions.Remedy,
            (true, false, _) => "it is on another host, and oracles that serve a host's own clock are for one host only: "
                + "give them --source ptp or chrony",
            (true, true, false) => "its oracles and this node's do not serve the same clock: give them all the same --source",

            // A node that cuts no epochs would hide from replicas what its transactions depend on.
            _ when own.HasReplicas != other.HasReplicas =>
                "only one of the two cluster files has replicas: stop all nodes to add the first replica or remove the last",
            _ => null,
        };

        if (reason is not null)
            throw new NodeException(ErrorCode.Invalid, $"cannot join a cluster with node {other.Name}, as {reason}");
    }

    private async Task RenewAsync(TimeSpan timeout, CancellationToken cancellation)
    {
        var sentAt = Stopwatch.GetTimestamp();
        if (Volatile.Read(ref _erasedLease) != Lease
            && await etcd.TryRenewAsync(Lease, timeout, cancellation).ConfigureAwait(false))
        {
            var wasAway = Stopwatch.GetElapsedTime(_term.RenewedAt) >= LongestSteadyGap;
            _term = _term with { RenewedAt = sentAt, BackAt = wasAway ? Stopwatch.GetTimestamp() : _term.BackAt };
            return;
        }

        if (_term.RenewedAt != 0)
            logger.ZLogWarning($"the node's lease ran out or its key is gone: it joins again, keeping any untaken shards");
        _term = _term with { RenewedAt = 0 };
        await JoinAsync(cancellation).ConfigureAwait(false);
    }

    private async Task<bool> TryJoinAsync(long began, CancellationToken cancellation)
    {
        var own = self();
        var key = Roster.MemberKey(own.Name);
        var listing = await etcd.ListAsync("", cancellation).ConfigureAwait(false);
        charter.RequireStillIn(listing);
        if (listing[key] is { Lease: not 0 } namesake && namesake.Lease != Lease)
        {
            await RequireDyingAsync(own.Name, namesake.Lease, began, cancellation).ConfigureAwait(false);
            return false;
        }

        foreach (var other in new Roster(listing, cluster.Layout).Members)
            RequireFitBeside(own, other);

        var sentAt = Stopwatch.GetTimestamp();
        var lease = await etcd.GrantAsync(cluster.Lease, cancellation).ConfigureAwait(false);
        var change = etcd.Change().IfNothingNewUnder(Roster.MembersPrefix, listing.Revision).Put(key, own.ToJson(), lease)
            .Put(FirstReleaseGuard.KeyOf(own.Name), FirstReleaseGuard.For(own).ToJson(), lease);
        if (await etcd.TryAsync(change, cancellation).ConfigureAwait(false) is not { } revision)
            return false;

        _term = new Term(lease, sentAt, BackAt: Lease == 0 ? null : Stopwatch.GetTimestamp(), revision);
        return true;
    }

    /// <summary>The name may be held by this node's last run, which was killed. Only a live node's lease lasts.</summary>
    private async Task RequireDyingAsync(string name, long lease, long began, CancellationToken cancellation)
    {
        // When etcd elects a leader, it gives every lease its full length again, and a little more.
        var waited = Stopwatch.GetElapsedTime(began);
        if (waited > 2 * await etcd.LengthOfLiveAsync(lease, cancellation).ConfigureAwait(false))
            throw new NodeException(ErrorCode.Invalid, $"another node named {name} is running: stop it, or choose another name");
    }

    /// <param name="RenewedAt">When the last renewal that succeeded was sent.</param>
    /// <param name="BackAt">When the last long gap between renewals ended.</param>
    /// <param name="JoinedAt">The revision at which the member key was written.</param>
    private sealed record Term(long Lease, long RenewedAt, long? BackAt, long JoinedAt);
}
