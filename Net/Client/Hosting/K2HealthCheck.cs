using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace K2Fast.Client;

/// <summary>
/// Healthy if a node of the client's begins a transaction within 3 seconds, which takes a connection, an accepted token and a
/// working clock. Add it with <c>AddHealthChecks().AddCheck&lt;K2HealthCheck&gt;("k2fast")</c>.
/// </summary>
/// <param name="client">The client to check.</param>
public sealed class K2HealthCheck(K2Client client) : IHealthCheck
{
    private const long Timeout = 3 * Duration.Second;

    /// <inheritdoc/>
    public async Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context, CancellationToken cancellationToken = default)
    {
        try
        {
            await client.ProbeAsync(Timeout, cancellationToken).ConfigureAwait(false);
            return HealthCheckResult.Healthy();
        }
        catch (K2Exception failure)
        {
            return new HealthCheckResult(context?.Registration?.FailureStatus ?? HealthStatus.Unhealthy, failure.Message);
        }
    }
}
