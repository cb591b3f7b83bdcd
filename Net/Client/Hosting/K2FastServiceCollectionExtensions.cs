using K2Fast.Client;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Logging;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Registers a <see cref="K2Client"/> for dependency injection.</summary>
public static class K2FastServiceCollectionExtensions
{
    /// <summary>
    /// Adds a <see cref="K2Client"/> as a singleton, unless there is one. It connects at its first call, so the application
    /// starts while the server is down. It logs through the container's <see cref="ILoggerFactory"/>, and is disposed with it.
    /// </summary>
    /// <param name="services">The container.</param>
    /// <param name="connectionString">As for <see cref="K2Client.Create"/>.</param>
    /// <param name="options">Settings that the connection string does not give, or null for the defaults.</param>
    /// <param name="serviceKey">Makes it a keyed service, for an application that uses several stores.</param>
    /// <exception cref="K2Exception">The connection string is malformed.</exception>
    public static IServiceCollection AddK2Fast(
        this IServiceCollection services, string connectionString, K2ClientOptions? options = null, object? serviceKey = null)
    {
        ArgumentNullException.ThrowIfNull(services);
        ArgumentNullException.ThrowIfNull(connectionString);
        var (servers, settings) = ConnectionString.Parse(connectionString, options ?? new K2ClientOptions());
        services.TryAddKeyedSingleton(serviceKey, (provider, _) => K2Client.Unconnected(
            servers, new(settings) { LoggerFactory = settings.LoggerFactory ?? provider.GetService<ILoggerFactory>() }));
        return services;
    }
}
