using System.Net;
using System.Net.Sockets;
using System.Text;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Runtime;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.AspNetCore.Server.Kestrel.Https;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Prometheus;

namespace K2Fast.Server;

/// <summary>Serves <c>/metrics</c> from the thread pool, so that the loops only post their figures.</summary>
internal sealed class HttpServer : IDisposable
{
    public const int MostConnections = 32;

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(5);

    private readonly WebApplication _app;
    private readonly TokenWatch? _tokens;
    private readonly Func<CancellationToken, Task<NodeStatus>> _takeStatus;

    /// <param name="tokens">Null to answer anybody.</param>
    /// <exception cref="NodeException">The address will not do.</exception>
    public HttpServer(
        IPEndPoint address, TlsCredentials? tls, TokenWatch? tokens, Func<CancellationToken, Task<NodeStatus>> takeStatus)
    {
        (_tokens, _takeStatus) = (tokens, takeStatus);

        // An empty builder reads no settings from the environment or the working folder, and logs nothing.
        var builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddSingleton<IHostLifetime, NoSignals>();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => Configure(kestrel, address, tls));
        _app = builder.Build();
        _app.Run(AnswerAsync);
        try
        {
            _app.Start();
        }
        catch (Exception failure) when (failure.GetBaseException() is SocketException cause)
        {
            ((IDisposable)_app).Dispose();
            throw Port.Failure(address, "--http", cause);
        }

        MetricsUrl = new Uri(new Uri(_app.Urls.Single()), "/metrics");
    }

    /// <summary>With the real port, if port 0 was asked for.</summary>
    public Uri MetricsUrl { get; }

    public void Dispose()
    {
        _app.StopAsync(new CancellationToken(canceled: true)).GetAwaiter().GetResult();
        ((IDisposable)_app).Dispose();
    }

    private static void Configure(KestrelServerOptions kestrel, IPEndPoint address, TlsCredentials? tls)
    {
        kestrel.AddServerHeader = false;
        kestrel.Limits.MaxConcurrentConnections = MostConnections;
        kestrel.Limits.RequestHeadersTimeout = kestrel.Limits.KeepAliveTimeout = Patience;
        kestrel.Limits.MaxRequestBufferSize = kestrel.Limits.MaxRequestHeadersTotalSize = 16 * 1024;
        kestrel.Limits.MaxRequestBodySize = 0;
        kestrel.Listen(address, port =>
        {
            port.Protocols = HttpProtocols.Http1;
            if (tls is null)
                return;
            port.UseHttps(new TlsHandshakeCallbackOptions
            {
                HandshakeTimeout = Patience,
                OnConnection = _ => ValueTask.FromResult(tls.ForAcceptingAnybody()),
            });
        });
    }

    private static Task RefuseAsync(HttpResponse response, HttpStatusCode status, string message)
    {
        (response.StatusCode, response.ContentType) = ((int)status, "text/plain; charset=utf-8");
        return response.WriteAsync(message + "\n");
    }

    private static byte[] SecretOf(HttpRequest request) =>
        request.Headers.Authorization.ToString().Split(' ', 2, StringSplitOptions.TrimEntries) is [var scheme, var secret]
        && scheme.Equals("Bearer", StringComparison.OrdinalIgnoreCase)
            ? Encoding.UTF8.GetBytes(secret)
            : [];

    private Task AnswerAsync(HttpContext context)
    {
        var (request, response) = (context.Request, context.Response);
        if (_tokens is not null)
        {
            if (_tokens.Current.Find(SecretOf(request)) is not { } token)
            {
                response.Headers.WWWAuthenticate = "Bearer";
                return RefuseAsync(response, HttpStatusCode.Unauthorized, "send an admin token as `Authorization: Bearer TOKEN`");
            }

            if (!new Grant(token.Entries).IsAdmin)
                return RefuseAsync(response, HttpStatusCode.Forbidden, "only an admin of all keys may read the metrics");
        }

        if (request.Path != "/metrics")
            return RefuseAsync(response, HttpStatusCode.NotFound, "the metrics are at /metrics");
        if (HttpMethods.IsGet(request.Method) || HttpMethods.IsHead(request.Method))
            return SendMetricsAsync(response);
        response.Headers.Allow = "GET, HEAD";
        return RefuseAsync(response, HttpStatusCode.MethodNotAllowed, "the metrics can only be read");
    }

    private async Task SendMetricsAsync(HttpResponse response)
    {
        using var patience = new CancellationTokenSource(Patience);
        try
        {
            var metrics = NodeMetrics.Of(await _takeStatus(patience.Token).ConfigureAwait(false));
            response.ContentType = PrometheusConstants.TextContentTypeWithVersionAndEncoding;
            await metrics.CollectAndExportAsTextAsync(response.Body, response.HttpContext.RequestAborted).ConfigureAwait(false);
        }
        catch (OperationCanceledException) when (!response.HasStarted)
        {
            await RefuseAsync(response, HttpStatusCode.ServiceUnavailable, "a core does not answer").ConfigureAwait(false);
        }
    }

    /// <summary>The default lifetime would take SIGINT and SIGTERM, which are the node's.</summary>
    private sealed class NoSignals : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
