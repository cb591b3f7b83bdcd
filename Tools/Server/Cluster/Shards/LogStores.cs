using K2Fast.Engine;
using K2Fast.Storage;

namespace K2Fast.Server;

/// <summary>The log store of a node's own region, and those of the regions whose shards may fail over to it.</summary>
internal sealed class LogStores : IDisposable
{
    private readonly NodeSettings _settings;
    private readonly Dictionary<string, Away> _away = [];

    public LogStores(NodeSettings settings)
    {
        _settings = settings;
        Own = Open(settings.Cluster!, settings.Cluster!.Regions[settings.RegionIndex]);
    }

    public ILogStore Own { get; }

    /// <summary>Connects on first use, which blocks. Any thread may call it.</summary>
    /// <exception cref="StorageException">It cannot be reached from here, or is not the one that its region uses.</exception>
    public ILogStore Of(StoreIdentity identity)
    {
        Away away;
        lock (_away)
            away = _away.TryGetValue(identity.Region, out var known) ? known : _away[identity.Region] = new Away();

        // Each has a lock of its own, so that a store that does not answer holds up no other.
        lock (away)
            return away.Store ??= Connect(identity);
    }

    public void Dispose()
    {
        Own.Dispose();
        lock (_away)
        {
            foreach (var away in _away.Values)
                away.Store?.Dispose();
        }
    }

    private ILogStore Connect(StoreIdentity identity)
    {
        var cluster = ClusterWith(identity.Region);
        var store = Open(cluster, cluster.Regions[cluster.RegionNames.IndexOf(identity.Region)]);
        try
        {
            return store.Identify(identity.Label) == identity.Id
                ? store
                : throw new StorageException(
                    $"this node's cluster file leads to another log store than the one that region {identity.Region} uses");
        }
        catch
        {
            store.Dispose();
            throw;
        }
    }

    /// <summary>
    /// A region that was added after the node started is in its file only if an operator has replaced that since.
    /// </summary>
    private ClusterSettings ClusterWith(string region)
    {
        try
        {
            var cluster = _settings.Cluster!;
            cluster = cluster.RegionNames.Contains(region) || cluster.Path is null ? cluster : ClusterFile.Read(cluster.Path);
            return cluster.RegionNames.Contains(region)
                ? cluster
                : throw new StorageException($"this node's cluster file lacks region {region}: copy the new file over it");
        }
        catch (NodeException failure)
        {
            throw new StorageException(failure.Message, failure);
        }
    }

    private ILogStore Open(ClusterSettings cluster, RegionSettings region)
    {
        var store = cluster.OpenLogStore(region, _settings.Log);
        return _settings.WrapLogStore?.Invoke(store) ?? store;
    }

    private sealed class Away
    {
        public ILogStore? Store { get; set; }
    }
}
