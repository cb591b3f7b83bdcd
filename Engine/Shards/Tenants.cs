using System.Diagnostics.CodeAnalysis;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Engine;

/// <summary>A shard that a core serves no more. Disposing it may wait for its log, so do that on another thread.</summary>
/// <param name="Failure">Null if it left because it was told to.</param>
internal sealed record Departure(Tenant Tenant, StorageException? Failure) : IDisposable
{
    public int Shard => Tenant.Shard.Id;

    public void Dispose() => Tenant.Dispose();
}

/// <summary>The shards that a core holds, as they come and go.</summary>
internal sealed class Tenants(Surroundings surroundings) : IDisposable
{
    private readonly Tenant?[] _byShard = new Tenant?[surroundings.Map.ShardCount];
    private readonly List<Tenant> _leaving = [];
    private readonly Queue<Departure> _departures = new();

    // Replaced and never changed, so that one may leave while they are walked.
    public Tenant[] All { get; private set; } = [];

    public Shard[] Shards { get; private set; } = [];

    /// <summary>The newest view that all of them can serve.</summary>
    public long WholeCut
    {
        get
        {
            var cut = long.MaxValue;
            foreach (var tenant in All)
                cut = Math.Min(cut, tenant.WholeCut ?? cut);
            return cut;
        }
    }

    public Tenant? this[int shard] => _byShard[shard];

    public void Adopt(Shard shard)
    {
        Invariant.Require(_byShard[shard.Id] is null, "a core was given a shard that it holds already");
        shard.Core = CoreId.IndexOf(surroundings.Core);
        shard.Clock = surroundings.Clock;
        shard.Participants.ResolvesInSlices = true;
        _byShard[shard.Id] = shard.Role == ShardRole.Replica ? new Replica(shard, surroundings) : new Owner(shard, surroundings);
        Relist();
    }

    public void HandOver(int shard)
    {
        if (_byShard[shard] is not { } tenant || _leaving.Contains(tenant))
            return;
        tenant.Seal();
        _leaving.Add(tenant);
    }

    public void Evict(int shard, StorageException? failure = null)
    {
        if (_byShard[shard] is not { } tenant)
            return;
        _byShard[shard] = null;
        _leaving.Remove(tenant);
        Relist();
        _departures.Enqueue(new Departure(tenant, failure));
    }

    public bool TryTakeDeparture([NotNullWhen(true)] out Departure? departure) => _departures.TryDequeue(out departure);

    public void Poll(long elapsed)
    {
        foreach (var tenant in All)
        {
            try
            {
                tenant.Shard.Log.Poll(elapsed);
            }
            catch (StorageException failure) when (surroundings.Settings.LogPatience != Duration.Never)
            {
                Evict(tenant.Shard.Id, failure);
                continue;
            }

            tenant.Shard.Participants.ResolveSlices();
            tenant.Poll(elapsed);
            if (tenant.IsSealed && _leaving.Contains(tenant))
                Evict(tenant.Shard.Id);
        }
    }

    public void Tick(Watermarks watermarks)
    {
        foreach (var tenant in All)
        {
            tenant.Tick(watermarks);
            tenant.Shard.Streams.Deleted.Tick(tenant.Shard.Watermarks.CollectionPoint);
            if (!tenant.HasLogHung())
                continue;

            surroundings.Settings.Note(RareBranch.LogHung);
            var seconds = (double)surroundings.Settings.LogPatience / Duration.Second;
            Evict(tenant.Shard.Id, new StorageException($"The log of shard {tenant.Shard.Id} has not answered for {seconds} s."));
        }
    }

    public void Dispose()
    {
        foreach (var tenant in All)
            tenant.Dispose();
        while (_departures.TryDequeue(out var departure))
            departure.Dispose();
    }

    private void Relist()
    {
        All = [.. _byShard.OfType<Tenant>()];
        Shards = [.. All.Select(tenant => tenant.Shard)];
    }
}
