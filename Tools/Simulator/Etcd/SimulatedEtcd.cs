using System.Collections.Immutable;
using K2Fast.Engine;

namespace K2Fast.Simulator;

/// <summary>
/// etcd's keys, revisions and leases, which are always consistent. What goes wrong on the way to them is in
/// <see cref="EtcdConnection"/>. One contract test holds both to the behaviour of real etcd.
/// </summary>
internal sealed class SimulatedEtcd(Scheduler scheduler)
{
    private readonly SortedDictionary<long, Lease> _leases = [];
    private long _lastLease;
    private long _compactedTo;
    private long _downUntil;
    private long _fullUntil;

    public event Action? Changed;

    public EtcdListing Listing { get; private set; } = new(Revision: 1, EtcdListing.NoEntries);

    public bool IsDown => scheduler.Now < _downUntil;

    /// <summary>It takes no puts and grants no leases, but does all else.</summary>
    public bool IsFull => scheduler.Now < _fullUntil;

    /// <summary>Whether the changes after that revision can still be watched.</summary>
    public bool HasChangesAfter(long revision) => revision + 1 >= _compactedTo;

    public void Compact() => _compactedTo = Listing.Revision;

    public void RunOutOfSpace(long duration) => _fullUntil = scheduler.Now + duration;

    /// <summary>It answers nobody for a while. The new leader then gives every lease its full length again.</summary>
    public void LoseLeader(long duration)
    {
        _downUntil = Math.Max(_downUntil, scheduler.Now + duration);
        foreach (var lease in _leases.Values)
            lease.EndsAt = _downUntil + lease.Length;
    }

    /// <summary>Returns the change's revision, or null if a condition failed or a lease that it names has ended.</summary>
    public long? Write(EtcdChange change)
    {
        var holds = change.UnchangedKeys.All(condition => (Listing[condition.Key]?.Revision ?? 0) == condition.Revision)
            && change.QuietPrefixes.All(quiet => Listing.Under(quiet.Prefix).All(key => key.Kept.Revision <= quiet.Revision))
            && change.Writes.All(write => write.Lease == 0 || _leases.ContainsKey(write.Lease));
        if (!holds)
            return null;

        var (entries, revision) = (Listing.Entries, Listing.Revision + 1);
        foreach (var (key, value, lease) in change.Writes)
            entries = value is null ? entries.Remove(key) : entries.SetItem(key, new EtcdEntry(value, revision, lease));
        Commit(entries);
        return Listing.Revision;
    }

    public long Grant(long length)
    {
        _leases[++_lastLease] = new Lease(length) { EndsAt = scheduler.Now + length };
        ExpireWhenDue(_lastLease);
        return _lastLease;
    }

    /// <summary>False if the lease has ended.</summary>
    public bool Renew(long id)
    {
        if (_leases.TryGetValue(id, out var lease))
            lease.EndsAt = scheduler.Now + lease.Length;
        return lease is not null;
    }

    public long? LengthOf(long id) => _leases.GetValueOrDefault(id)?.Length;

    /// <summary>Ends a lease, which deletes its keys in one revision.</summary>
    public void Revoke(long id)
    {
        if (_leases.Remove(id))
            Commit(Listing.Entries.RemoveRange(Listing.Entries.Where(pair => pair.Value.Lease == id).Select(pair => pair.Key)));
    }

    public override string ToString() => "etcd";

    private void ExpireWhenDue(long id)
    {
        if (_leases.TryGetValue(id, out var lease) && scheduler.Now < lease.EndsAt)
            scheduler.At(lease.EndsAt, () => ExpireWhenDue(id));
        else
            Revoke(id);
    }

    private void Commit(ImmutableSortedDictionary<string, EtcdEntry> entries)
    {
        if (entries == Listing.Entries)
            return;
        Listing = new EtcdListing(Listing.Revision + 1, entries);
        Changed?.Invoke();
    }

    private sealed record Lease(long Length)
    {
        public long EndsAt { get; set; }
    }
}
