using System.Diagnostics;
using System.Diagnostics.Metrics;
using Tag = System.Collections.Generic.KeyValuePair<string, object?>;

namespace K2Fast.Client;

/// <summary>
/// One client's spans and measurements, by OpenTelemetry's conventions for databases. A failure is recorded by its code alone,
/// since its message may name a key.
/// </summary>
internal sealed class Telemetry(ServerAddress server)
{
    private static readonly string? Version = typeof(Telemetry).Assembly.GetName().Version?.ToString(3);
    private static readonly ActivitySource Source = new(K2Client.TelemetryName, Version);
    private static readonly Meter Meter = new(K2Client.TelemetryName, Version);

    private static readonly Histogram<double> Durations = Meter.CreateHistogram(
        "db.client.operation.duration", "s", "How long calls took, retries included", tags: null,
        new InstrumentAdvice<double>
        {
            HistogramBucketBoundaries = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 30],
        });

    private static readonly Counter<long> Failures = Meter.CreateCounter<long>(
        "k2fast.client.attempts.failed", "{attempt}", "Attempts that failed in a way that the client retries");

    private static readonly Counter<long> Losses = Meter.CreateCounter<long>(
        "k2fast.client.connections.lost", "{connection}", "Connections that broke while in service");

    private readonly Tag[] _tags =
        [new("db.system.name", "k2fast"), new("server.address", server.Host), new("server.port", server.Port)];

    /// <summary>Callers check this first, so that a call that nobody observes pays for no wrapper.</summary>
    public static bool IsHeard => Source.HasListeners() || Durations.Enabled;

    public async ValueTask<TResult> ObserveAsync<TState, TResult>(
        string operation, TState state, Func<TState, ValueTask<TResult>> call)
    {
        var tags = new TagList(_tags) { { "db.operation.name", operation } };
        using var span = Source.HasListeners() ? Source.StartActivity(operation, ActivityKind.Client, null, tags) : null;
        var began = Stopwatch.GetTimestamp();
        try
        {
            return await call(state).ConfigureAwait(false);
        }
        catch (Exception failure)
        {
            var code = (failure as K2Exception)?.Code.Name();
            Add("error.type", code ?? failure.GetType().FullName);
            if (code is not null)
                Add("db.response.status_code", code);
            span?.SetStatus(ActivityStatusCode.Error);
            throw;
        }
        finally
        {
            Durations.Record(Stopwatch.GetElapsedTime(began).TotalSeconds, tags);
        }

        void Add(string name, string? value)
        {
            tags.Add(name, value);
            span?.SetTag(name, value);
        }
    }

    public void CountFailedAttempt(ErrorCode code)
    {
        if (Failures.Enabled)
            Failures.Add(1, new TagList(_tags) { { "error.type", code.Name() } });
    }

    public void CountLostConnection() => Losses.Add(1, _tags);
}
