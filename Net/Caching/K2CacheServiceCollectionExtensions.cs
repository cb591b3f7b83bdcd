using K2Fast.Caching;
using K2Fast.Client;
using Microsoft.Extensions.Caching.Distributed;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Registers a <see cref="K2Cache"/> for dependency injection.</summary>
public static class K2CacheServiceCollectionExtensions
{
    /// <summary>Adds it as the <see cref="IDistributedCache"/>, on the client that <c>AddK2Fast</c> adds.</summary>
    /// <param name="services">The container.</param>
    /// <param name="keyPrefix">Goes before each key, to keep the cache apart from the store's other data.</param>
    /// <param name="serviceKey">That of the client, if it is a keyed service.</param>
    public static IServiceCollection AddK2FastCache(
        this IServiceCollection services, string keyPrefix = K2Cache.DefaultKeyPrefix, object? serviceKey = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(keyPrefix);
        return services.AddSingleton<IDistributedCache>(provider => new K2Cache(
            provider.GetKeyedService<K2Client>(serviceKey)
                ?? throw new InvalidOperationException("the cache needs a K2Client: call AddK2Fast as well as AddK2FastCache"),
            keyPrefix,
            provider.GetService<TimeProvider>()));
    }
}
